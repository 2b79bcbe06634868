"""What is wrong with a fit, each fault named on its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from curves.operations import Array
from metamodel.solver.diagnosis import diagnose
from metamodel.solver.optimum import Optimum
from metamodel.support.formatting import listed, number


class Fault(str):
    """A sentence on what is wrong with a fit, from `Fit.problems`.

    Attributes
    ----------
    kind : {"not_converged", "on_bound", "not_identified", "at_infinity", "pole"}
        What sort of problem it is.
    parameters : tuple of str
        Those that it concerns.

    Examples
    --------
    >>> (fault,) = mm.fit(mm.Experiment([1, 2, 3], [2.1, 3.9, 6]), "a*b*x").problems
    >>> fault.kind, fault.parameters
    ('not_identified', ('a', 'b'))
    """

    kind: str
    parameters: tuple[str, ...]

    def __new__(cls, kind: str, text: str, parameters: Sequence[str] = ()) -> "Fault":
        fault = super().__new__(cls, text)
        vars(fault).update(kind=kind, parameters=tuple(parameters))
        return fault

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A problem of a fit cannot be changed.")

    def __getnewargs__(self) -> Any:
        return self.kind, str(self), self.parameters


def separation(parameters: Sequence[str]) -> Fault:
    text = (
        "The runs separate completely: the curve parts those that are all 0 from those that are "
        "all 1, and any steeper one fits as well. Add design points, or runs, where it changes."
    )
    return Fault("at_infinity", text, parameters)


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
