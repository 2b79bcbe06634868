"""A fit in words: its formula with the numbers in, and its table of parameters."""

from collections.abc import Mapping

import numpy as np

from curves import notation
from curves.curve import generic_inputs
from curves.expression import walk
from curves.tape import Tape
from metamodel.estimation.formula import parameter_intervals
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.noise.noise_model import ESTIMATORS
from metamodel.support.formatting import counted, supported, text_table
from metamodel.support.numerics import quietly
from metamodel.support.warnings import announce


def _cell(index: int) -> str:
    letter = chr(ord("A") + index % 26)
    return f"{_cell(index // 26 - 1)[:-1]}{letter}2" if index >= 26 else f"{letter}2"


@quietly
def warn_if_text_fails(estimate: Estimate) -> None:
    """The fit takes limits where Python's math and Excel stop at an overflow or at 0/0."""
    curve, x = estimate.curve, estimate.optimum.problem.x
    parts = Tape(walk([curve.expression]), curve.inputs + curve.parameters)([*x, *estimate.theta])
    failing = np.zeros(x.shape[1], bool)
    for values in parts:
        failing |= ~np.isfinite(values)
    if failing.any():
        place = estimate.runs.where(int(failing.argmax()))
        announce(
            [
                f"The formula's text overflows or divides by zero at {place}, "
                f"where the fit takes the limit."
            ],
        )


def _written(estimate: Estimate, language: str, inputs: list[str], numbers: list[str]) -> str:
    curve = estimate.curve
    given = dict(zip(curve.inputs + curve.parameters, inputs + numbers, strict=True))
    return notation.write(curve.expression, language, given)


def exact_formula(estimate: Estimate, language: str, renamed: Mapping[str, str]) -> str:
    columns = estimate.runs.x_names
    usual = [notation.spell(name, language) for name in generic_inputs(len(columns))]
    if language == "excel":
        usual = [_cell(index) for index in range(len(columns))]
    inputs = [renamed.get(column, name) for column, name in zip(columns, usual, strict=True)]
    text = _written(estimate, language, inputs, [repr(float(value)) for value in estimate.theta])
    return f"={text}" if language == "excel" else text


@quietly
def rounded_formula(estimate: Estimate, language: str) -> str:
    """With the digits that the errors support, and more if the curve would shift without them."""
    runs, theta = estimate.runs, estimate.theta
    response = notation.spell(runs.y_name, language)
    if not estimate.curve.has_formula:
        return f"{response} = {notation.spell(estimate.curve.name, language)}(x)"
    x = estimate.optimum.problem.x[:, :: 1 + runs.n_points // 200]
    values = estimate.values(x)
    allowed = np.minimum(
        0.2 * estimate.stderr_of(estimate.gradients(x)), 1e-3 * np.abs(values).max()
    )
    allowed += 1e-10 * np.abs(values).max()
    precision = np.where(np.isfinite(estimate.stderr), estimate.stderr, 0.01 * np.abs(theta))
    for extra in range(12):
        numbers = [supported(v, p / 10**extra) for v, p in zip(theta, precision, strict=True)]
        rounded = estimate.curve.model.value(x, np.array(numbers, dtype=float))
        if (np.abs(rounded - values) <= allowed).all():
            break
    else:
        numbers = [repr(float(value)) for value in theta]
    inputs = [notation.spell(name, language) for name in runs.x_names]
    return f"{response} = {_written(estimate, language, inputs, numbers)}"


def describe(estimate: Estimate) -> str:
    runs, noise, curve = estimate.runs, estimate.noise, estimate.curve
    box = parameter_intervals.for_parameters(estimate, 0.95, "bonferroni")
    rows = [
        [
            name,
            supported(value, error),
            *(
                [supported(error, error), *(supported(end, error) for end in ends)]
                if free
                else ["fixed", "", ""]
            ),
        ]
        for name, value, error, ends, free in zip(
            curve.parameters, estimate.theta, estimate.stderr, box, estimate.free, strict=True
        )
    ]
    estimator = noise.settings.estimator
    return "\n".join(
        [
            f"{curve.name}, fitted to {counted(runs.n_runs, 'run')} at "
            f"{counted(runs.n_points, 'design point')}",
            f"  {rounded_formula(estimate, 'text')}",
            text_table(["parameter", "estimate", "stderr", "lower", "upper"], rows),
            "The intervals cover all parameters at once with 95% confidence.",
            f"Estimator: {estimator} ({ESTIMATORS[estimator]}): {noise.reason}.",
        ]
    )
