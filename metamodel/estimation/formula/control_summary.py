"""What the control variates did for one fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.noise.noise_model import settle
from metamodel.solver.local import descend
from metamodel.support import cells
from metamodel.support.document import Block, Paragraph, Tabular
from metamodel.support.formatting import listed, number, percent
from metamodel.support.immutable import Result
from metamodel.support.numerics import quietly
from metamodel.support.plain_text import plain

_FORMS = {
    "per_point": "coefficients for each point",
    "smoothed": "coefficients that vary smoothly over the design",
    "shared": "shared coefficients",
    "known": "known coefficients",
}


@dataclass(frozen=True, eq=False, repr=False)
class ControlSummary(Result):
    """What the control variates did for one fit, from `Fit.control_summary`.

    Each ratio is the variance of one parameter with the controls over its variance without them.

    Attributes
    ----------
    method : {"per_point", "smoothed", "shared", "known"}
        How the coefficients were found.
    coefficients : series or data frame
        By control if they are shared, and otherwise with a row for each design point.
    r_squared : float
        The squared multiple correlation of the response with the controls.
    least_ratio : float
        1 − `r_squared`, which known coefficients would reach.
    loss_factor : float
        The price of estimating the coefficients, and of any errors in the controls' stated means.
    predicted_ratio : float
        The least ratio times the loss factor.
    residual_variance : float or None
        Of a run after the controls, where all points are taken to have one variance.
    estimates : data frame
        By parameter: `estimate`, `stderr`, `estimate_without` and `stderr_without`.
    points : data frame
        By design point: the adjusted `mean` and its `stderr`, on the scale of the fit.
    runs : int
        How many runs were made.
    equivalent_runs : float
        How many runs would give the same precision without controls.

    Examples
    --------
    >>> path = "case_studies/mm1/runs.csv"
    >>> runs = mm.read(path, x="utilisation", y="wait", controls="control_service")
    >>> summary = mm.fit(runs, "hyperbola").control_summary
    >>> summary.equivalent_runs > summary.runs
    True
    """

    method: str
    coefficients: pd.Series | pd.DataFrame
    r_squared: float
    least_ratio: float
    loss_factor: float
    predicted_ratio: float
    residual_variance: float | None
    estimates: pd.DataFrame
    points: pd.DataFrame
    runs: int
    equivalent_runs: float

    def __str__(self) -> str:
        return plain(control_blocks(self))


def control_blocks(found: ControlSummary | None) -> list[Block]:
    if found is None:
        return []
    slopes = [
        f"{name} {' to '.join(number(end, 3) for end in np.unique([np.min(row), np.max(row)]))}"
        for name, row in found.coefficients.items()
    ]
    rows = [
        [str(name), *map(cells.supported, row, np.repeat(row[1::2], 2))]
        for name, *row in found.estimates.itertuples()
    ]
    text = (
        f"Controls, with {_FORMS[found.method]}: {listed(slopes)}. "
        f"They explain {percent(found.r_squared)} of the variance (least ratio "
        f"{found.least_ratio:.2f}). With a loss factor of {found.loss_factor:.3f} the predicted "
        f"ratio is {found.predicted_ratio:.2f}: these {found.runs:,} runs are worth about "
        f"{found.equivalent_runs:,.0f} without controls."
    )
    header = ["Parameter", "With controls", "Std. error", "Without", "Std. error"]
    return [Paragraph(text), Tabular(header, rows)]


@quietly
def summarise_controls(estimate: Estimate) -> ControlSummary | None:
    noise, optimum, runs = estimate.noise, estimate.optimum, estimate.runs
    controlled, errors = noise.controlled, noise.errors
    if controlled is None:
        return None
    slopes, names = controlled.coefficients, list(runs.control_names)
    if controlled.refinement is not None:
        # The means' distances from the curve say a little more about shared coefficients.
        unit = errors.moments.pooled if errors.unweighted else 1.0
        distances = errors.whitening.transposed(optimum.residuals)
        slopes = slopes + controlled.refinement @ distances / unit
    places = runs.space.table(runs.inputs, {}).set_index(list(runs.x_names)).index
    moments, plain = controlled.moments, _without_controls(estimate)
    variance = moments.variance if moments.known_variance is None else moments.known_variance
    stderr = np.sqrt(variance / moments.count + moments.shared_variance)
    loss = controlled.loss_factor(optimum.rank) * controlled.inexact_loss
    least = min(controlled.remaining, 1.0)
    residual_variance = errors.unit_variance(optimum) if errors.pools else None
    return ControlSummary(
        method=controlled.method,
        coefficients=pd.Series(slopes[0], names)
        if len(slopes) == 1
        else pd.DataFrame(slopes, places, names),
        r_squared=1 - least,
        least_ratio=least,
        loss_factor=loss,
        predicted_ratio=least * loss,
        residual_variance=variance[0]
        if controlled.method == "known" and len(slopes) == 1
        else residual_variance,
        estimates=pd.DataFrame(
            np.column_stack([estimate.theta, estimate.stderr, plain.theta, plain.stderr]),
            list(estimate.curve.parameters),
            ["estimate", "stderr", "estimate_without", "stderr_without"],
        ),
        points=pd.DataFrame({"mean": moments.mean, "stderr": stderr}, places),
        runs=runs.n_runs,
        equivalent_runs=runs.n_runs / (least * loss),
    )


def _without_controls(estimate: Estimate) -> Estimate:
    settings = replace(estimate.noise.settings, control_method="none", control_covariance=None)
    if estimate.noise.settings.control_covariance is not None:
        settings = replace(settings, estimator="ols", inference="classical")
    noise = settle(estimate.runs, settings)
    errors = noise.errors
    problem = replace(estimate.optimum.problem, y=errors.moments.mean, whiten=errors.whitening)
    optimum = descend(problem, estimate.theta)
    assert optimum is not None
    return Estimate(estimate.curve, optimum, noise, known_faults=estimate.faults)
