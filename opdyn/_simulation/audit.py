"""Does a verdict hold if its run goes on?"""

import itertools
from typing import NamedTuple

from opdyn._model.point import Ending, Point
from opdyn._model.verdict import Verdict
from opdyn._simulation.simulation import Simulation
from opdyn._simulation.stopping import is_settled, reading_steps, run_to_stop

FACTOR = 10


class Audited(NamedTuple):
    verdict: Verdict
    ending: Ending
    step: int
    later: Verdict
    settled: bool


def audit_run(point: Point, replicate: int) -> Audited:
    """Go on to FACTOR times the stopping step, then until settled or FACTOR times the limit."""
    simulation = Simulation(point, replicate)
    verdict, ending = run_to_stop(simulation, point.stop)
    stopped = simulation.step
    if ending in ("limit", "horizon"):
        return Audited(verdict, ending, stopped, verdict, False)
    simulation.advance_to(FACTOR * stopped)
    later = reading_steps(simulation, FACTOR * point.stop.limit(point.model))
    for step in itertools.chain([simulation.step], later):
        simulation.advance_to(step)
        reading = simulation.read()
        if settled := is_settled(point.model, reading, step - stopped):
            break
    return Audited(verdict, ending, stopped, reading.verdict, settled)
