"""Run one replicate of one point."""

import numpy as np

from opdyn._measures import MEASURES
from opdyn._models.simulation import Simulation
from opdyn._models.starts import begin
from opdyn._run.stopping import run_to_stop
from opdyn._spec.point import Point, Result
from opdyn._spec.record import Record


def run_point(point: Point, replicate: int) -> Result:
    simulation = begin(point, replicate)
    verdict, ending = run_to_stop(simulation, point.stop, simulation.advance_to)
    return Result(simulation.state(), verdict, simulation.step, ending)


def run_and_record(point: Point, replicate: int) -> tuple[Result, np.ndarray | None]:
    """Also the recorded values, a row for each observable."""
    if point.record is None:
        return run_point(point, replicate), None
    simulation = begin(point, replicate)
    recorder = _Recorder(simulation, point.record)
    verdict, ending = run_to_stop(simulation, point.stop, recorder.advance_to)
    return Result(simulation.state(), verdict, simulation.step, ending), recorder.samples


class _Recorder:
    """Advances a simulation, pausing to measure it at the recorded steps."""

    def __init__(self, simulation: Simulation, record: Record) -> None:
        self._simulation, self._record, self._taken = simulation, record, 0
        self.samples = np.full((len(record.observables), len(record.steps)), np.nan)

    def advance_to(self, step: int) -> None:
        simulation, steps = self._simulation, self._record.steps
        while self._taken < len(steps) and steps[self._taken] <= step:
            simulation.advance_to(steps[self._taken])
            self.samples[:, self._taken] = [
                MEASURES[name](simulation.model, simulation.crowd, simulation.world)
                for name in self._record.observables
            ]
            self._taken += 1
        simulation.advance_to(step)
