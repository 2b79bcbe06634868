"""What is wrong with a fit, each fault named on its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from curves.operations import Array
from metamodel.solver.diagnosis import diagnose
from metamodel.solver.optimum import Optimum
from metamodel.support.formatting import listed, number


class Fault(str):
    """A sentence, with its `kind` and the `parameters` that it concerns.

    The kinds are not_converged, on_bound, not_identified, at_infinity and pole.
    """

    kind: str
    parameters: tuple[str, ...]

    def __new__(cls, kind: str, text: str, parameters: Sequence[str] = ()) -> "Fault":
        fault = super().__new__(cls, text)
        fault.kind, fault.parameters = kind, tuple(parameters)
        return fault

    def __getnewargs__(self) -> Any:
        return self.kind, str(self), self.parameters


def faults_of(optimum: Optimum, parameters: Sequence[str]) -> tuple[Fault, ...]:
    def named(mask: Array) -> list[str]:
        return [parameters[j] for j in np.flatnonzero(mask).tolist()]

    diagnosis, problem, faults = diagnose(optimum), optimum.problem, []
    if not diagnosis.converged:
        share = float(optimum.pull @ optimum.pull) / optimum.cost
        text = (
            f"The fit has not converged: its slope still promises {number(100 * share, 2)}% off "
            "the sum of squares. Try a start, bounds or a simpler curve."
        )
        faults.append(Fault("not_converged", text))
    if problem.limits.bounded and (names := named(optimum.on_bound)):
        text = f"On a bound: {listed(names)}. Standard errors and intervals ignore the bound."
        faults.append(Fault("on_bound", text, names))
    if names := named(diagnosis.unidentified):
        text = (
            f"Not identified by the data: {listed(names)}. Other values fit as well. "
            "Fix one of them, or use a simpler curve."
        )
        faults.append(Fault("not_identified", text, names))
    if names := named(diagnosis.escaping):
        text = (
            f"The optimum is at infinity: the best fit is a limit of the curve, as {listed(names)} "
            f"run{'s' * (len(names) == 1)} off to zero or infinity. "
            "A simpler curve may be that limit."
        )
        faults.append(Fault("at_infinity", text, names))
    return tuple(faults)
