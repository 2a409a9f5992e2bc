"""Does a verdict hold if its run goes on?"""

from opdyn._models.starts import begin
from opdyn._simulate.stopping import look, looks, run_to_stop
from opdyn._spec.point import Point
from opdyn._spec.verdict import Verdict

FACTOR = 10


def audit_run(point: Point, replicate: int) -> tuple[Verdict, Verdict, int, bool]:
    """The verdict at the stop; the one after FACTOR times as long, and settled; the stopping
    step; and whether the run did settle within FACTOR times its step limit."""
    simulation = begin(point, replicate)
    verdict, ending = run_to_stop(simulation, point.stop, simulation.advance_to)
    stopped = simulation.step
    if ending in ("limit", "horizon"):
        return verdict, verdict, stopped, False
    simulation.advance_to(FACTOR * stopped)
    reading = look(simulation)
    for step in looks(simulation, FACTOR * point.stop.limit(point.model)):
        if reading.settled:
            break
        simulation.advance_to(step)
        reading = look(simulation)
    return verdict, reading.verdict, stopped, reading.settled
