"""Control variates: the means and variances that are left after regression on the controls.

Slopes are estimated within the design points, so the result is free of any curve. With c̄ the
controls' means at a point and S their cross-products within points, the mean becomes ȳ − c̄ᵀδ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.experiment import with_fields
from metamodel.estimation.distributions import t_two_sided
from metamodel.estimation.noise.moments import Moments
from metamodel.estimation.noise.smoothing import rank_basis
from metamodel.support.formatting import counted, listed, number, p_value


@dataclass(frozen=True, eq=False)
class Controlled:
    method: str
    moments: Moments
    # A row for each point, or one row for all.
    coefficients: Array
    # The share of a run's variance that the controls leave, 1 − ρ², and the p-value of ρ = 0.
    remaining: float
    pvalue: float
    # The number of coefficients that all points share, and their own loss factor if none do.
    shared_terms: int = 0
    own_loss: float = 1.0
    # Shared coefficients are refined by this times the precision-weighted residuals of the means.
    refinement: Array | None = None
    # By run and then by point, the terms of shared coefficients, and the weight of each run.
    regression: tuple[Array, Array, Array] | None = None
    # The factor by which errors in the stated means raise the variance of the general level.
    inexact_loss: float = 1.0

    def loss_factor(self, parameters: int) -> float:
        spare = self.moments.count.sum() - parameters - 1
        return float(self.own_loss * spare / (spare - self.shared_terms))


def _explained(shares: Array, df: Array, terms: int) -> tuple[float, float]:
    """From the shares of the sums of squares that regressions leave, each on df + terms.

    The estimate of 1 − ρ² is Olkin and Pratt's, which has no bias.
    """
    shares = np.clip(shares, 1e-300, 1 - 1e-9)
    unbiased = (df + terms - 2) / df * shares * special.hyp2f1(1, 1, df / 2 + 1, shares)
    pvalues = special.betainc(df / 2, terms / 2, shares)
    return float(unbiased.mean()), _combined(pvalues)


def _combined(pvalues: Array) -> float:
    """Fisher's p-value for independent tests."""
    return float(special.chdtrc(2 * len(pvalues), -2 * np.log(pvalues + 1e-300).sum()))


class _Within:
    """The controls as means by point and as deviations by run."""

    def __init__(self, moments: Moments) -> None:
        self._moments, runs = moments, moments.runs
        assert runs.point is not None and runs.controls is not None
        assert moments.deviations is not None
        self.point, self.response, self.names = runs.point, moments.deviations, runs.control_names
        self.means = self.total(runs.controls) / runs.count[:, None]
        self.deviations = runs.controls - self.means[self.point]
        # A spread at the level of rounding is none.
        self.deviations[np.abs(self.deviations) < 1e-13 * np.abs(runs.controls)] = 0.0

    def of_average(self, correlated: bool) -> Array:
        """The covariance of the controls' averages over all runs."""
        count = np.bincount(self.point)[self.point, None]
        parts = self.deviations * np.sqrt(count / np.maximum(count - 1, 1))
        if correlated:
            parts = np.stack([np.bincount(self._moments.sources, each) for each in parts.T], axis=1)
        return parts.T @ parts / (len(count) * (count > 1).sum())

    def total(self, by_run: Array) -> Array:
        return np.stack([np.bincount(self.point, column) for column in by_run.T], axis=1)


def check_controls(moments: Moments) -> None:
    """Refuse controls that carry no information of their own."""
    within = _Within(moments)
    norms = np.linalg.norm(within.deviations, axis=0)
    if not norms.all():
        name = within.names[int(norms.argmin())]
        raise InputError(
            f"The control {name} is constant within every design point, so it cannot explain any "
            "noise. Leave it out."
        )
    _, singular, directions = np.linalg.svd(within.deviations / norms, full_matrices=False)
    if singular[-1] < 1e-6 and moments.pure_df >= len(norms):
        tied = [
            n for n, share in zip(within.names, directions[-1], strict=True) if abs(share) > 1e-3
        ]
        raise InputError(f"The controls {listed(tied)} are collinear. Leave one of them out.")


def per_point(moments: Moments) -> Controlled:
    within, runs = _Within(moments), moments.runs
    count, q = moments.count, len(within.names)
    if count.min() < q + 3:
        raise InputError(
            f"Per-point coefficients for {counted(q, 'control')} need at least {q + 3} runs at "
            f"every point, and {runs.where(int(count.argmin()))} has {count.min():.0f}. "
            "Add runs, or use the control method 'shared'."
        )
    squares = within.total(within.deviations**2)
    scale = np.sqrt(np.where(squares > 0, squares, 1.0))
    unit, means = within.deviations / scale[within.point], within.means / scale
    products = np.stack([within.total(unit * column[:, None]) for column in unit.T], axis=1)
    least = np.linalg.eigvalsh(products)[:, 0]
    if least.min() < 1e-12:
        raise InputError(
            f"The controls are constant or collinear at {runs.where(int(least.argmin()))}, so they "
            "have no coefficients there. Use the control method 'shared'."
        )
    right = np.stack([within.total(unit * within.response[:, None]), means], axis=2)
    slopes, leverage = np.linalg.solve(products, right).transpose(2, 0, 1)
    residuals = within.response - (unit * slopes[within.point]).sum(axis=1)
    df = count - q - 1
    variance = _checked_variance(moments, np.bincount(within.point, residuals**2) / df)
    adjusted = replace(
        moments,
        mean=moments.mean - (means * slopes).sum(axis=1),
        df=df,
        sample_variance=variance * (1 + count * (means * leverage).sum(axis=1)),
        deviations=residuals,
    )
    shares = variance * df / (moments.variance * moments.df)
    explained = _explained(shares[moments.measured], df[moments.measured], q)
    loss = float(np.mean((count - 2) / (count - q - 2)))
    return Controlled("per_point", adjusted, slopes / scale, *explained, own_loss=loss)


def shared(moments: Moments, run_variance: Array | None) -> Controlled:
    """One coefficient a control, estimated with these variances of a run."""
    points, q = len(moments.mean), len(moments.runs.control_names)
    variance = np.ones(points) if run_variance is None else run_variance
    return _tied("shared", moments, variance, np.ones((points, q, 1)))


def smoothed(moments: Moments) -> Controlled:
    """Coefficients that, in standard deviations, follow a line in the rank of each input."""
    within, runs = _Within(moments), moments.runs
    variance = moments.smooth.variance
    spread = np.sqrt(within.total(within.deviations**2) / np.maximum(moments.df, 1)[:, None])
    own = [replace(moments, sample_variance=column**2).smooth.variance for column in spread.T]
    most = min(1 + runs.inputs.shape[1], max(1, int(moments.pure_df) // (10 * len(own))))
    ratio = np.sqrt(variance[:, None] / np.stack(own, axis=1))
    shapes = ratio[:, :, None] * rank_basis(runs.inputs, most)[:, None, :]
    return _tied("smoothed", moments, variance, shapes)


def _tied(method: str, moments: Moments, run_variance: Array, shapes: Array) -> Controlled:
    """The coefficient of control c at point i is Σ_b shapes[i, c, b] δ[c, b]."""
    within, points = _Within(moments), len(moments.mean)
    point, terms = within.point, shapes[0].size
    if moments.pure_df < terms + 2:
        raise InputError(
            f"Too few runs for {counted(shapes.shape[1], 'control')}: that needs {terms + 2} runs "
            f"beyond one at each design point, and there are {moments.pure_df:.0f}."
        )
    root_weight = run_variance[point] ** -0.5
    design = (within.deviations[:, :, None] * shapes[point]).reshape(len(point), terms)
    design *= root_weight[:, None]
    norms = np.linalg.norm(design, axis=0) + 1e-300
    basis, singular, directions = np.linalg.svd(design / norms, full_matrices=False)
    kept = singular > 1e-8
    basis, root = basis[:, kept], directions[kept].T / singular[kept] / norms[:, None]
    projected = (within.response * root_weight) @ basis
    slopes = root @ projected
    residuals = within.response - basis @ projected / root_weight
    df = np.maximum(moments.df - np.bincount(point, (basis**2).sum(axis=1)), 0.0)
    squares = np.bincount(point, residuals**2)
    variance = _checked_variance(moments, np.where(df > 1e-9, squares / df, 0.0))
    left = float(squares @ (1 / run_variance)) / df.sum()
    before = float(moments.df * moments.sample_variance @ (1 / run_variance))
    total, used = df.sum(keepdims=True), int(kept.sum())
    explained = _explained(left * total / before, total, used)
    means = (within.means[:, :, None] * shapes).reshape(points, terms)
    adjusted = replace(
        moments,
        mean=moments.mean - means @ slopes,
        df=df,
        sample_variance=variance,
        deviations=residuals,
        shared=means @ root * math.sqrt(left),
    )
    coefficients = (shapes * slopes.reshape(shapes.shape[1:])).sum(axis=2)
    regression = basis, means @ root, root_weight
    found = Controlled(method, adjusted, coefficients, *explained, used, regression=regression)
    if method != "shared":
        return found
    return replace(found, coefficients=slopes[None], refinement=left * root @ root.T @ means.T)


def across_points(controlled: Controlled) -> Controlled | None:
    """With the covariance of the means from leaving out one replication at a time.

    Under common random numbers, shared coefficients rest on the few replications and not on the
    many runs, so residuals understate the noise. None if one replication decides a coefficient.
    """
    moments = controlled.moments
    if controlled.regression is None:
        return controlled
    (basis, means, root_weight), point = controlled.regression, moments.runs.point
    assert point is not None and moments.deviations is not None
    labels, others = moments.sources, np.maximum(moments.count - 1, 1)
    shifts = np.zeros((len(means), labels.max() + 1))
    for label, own in pd.RangeIndex(len(labels)).groupby(labels).items():
        at, terms, residuals = point[own], basis[own], moments.deviations[own]
        pulls = terms.T * (moments.count / others)[at]
        rest = np.eye(basis.shape[1]) - pulls @ terms
        if np.linalg.eigvalsh(rest)[0] < 1e-8:
            return None
        change = np.linalg.solve(rest, pulls @ (residuals * root_weight[own]))
        shifts[:, label] = means @ change
        shifts[at, label] -= (residuals + terms @ change / root_weight[own]) / others[at]
    table = (shifts.mean(axis=1)[:, None] - shifts) * np.sqrt(1 - 1 / moments.count)[:, None]
    return replace(controlled, moments=replace(moments, jackknifed=table))


def with_stated_errors(
    moments: Moments, correlated: bool, control: Callable[[Moments], Controlled | None]
) -> Controlled | None:
    """Apply `control`, allowing for the errors of the controls' stated means.

    The runs estimate those means too. Each is moved to the best blend of the two estimates, so a
    rough one does no harm, and the blend's error is one more noise that all points share.
    """
    runs = moments.runs
    if runs.control_stderr is None or runs.controls is None or not moments.pure_df:
        return control(moments)
    stated, own = np.diag(runs.control_stderr**2), _Within(moments).of_average(correlated)
    unit = np.sqrt(np.diag(stated + own)) + 1e-150
    gain = stated / unit @ np.linalg.pinv((stated + own) / unit / unit[:, None]) / unit
    centred = runs.controls - gain @ runs.controls.mean(axis=0)
    found = control(replace(moments, runs=with_fields(vars(runs) | {"controls": centred})))
    if found is None:
        return None
    sizes, directions = np.linalg.eigh(gain @ own / unit / unit[:, None])
    root = unit[:, None] * directions * np.sqrt(sizes.clip(0))
    adjusted = found.moments
    added = np.broadcast_to(found.coefficients @ root, (len(moments.mean), len(root)))
    shared = added if adjusted.shared is None else np.hstack([adjusted.shared, added])
    scale = np.sqrt(adjusted.count / adjusted.variance)
    level = ((scale @ adjusted.by_replication) ** 2).sum() if correlated else len(scale)
    loss = 1 + float(((scale @ added) ** 2).sum() / level)
    adjusted = replace(adjusted, runs=runs, shared=shared)
    return replace(found, moments=adjusted, inexact_loss=loss, refinement=None)


def _checked_variance(moments: Moments, variance: Array) -> Array:
    variance = (
        np.where(variance > 1e-22 * moments.sample_variance, variance, 0.0) * moments.measured
    )
    if not variance.any():
        raise InputError("The controls explain all of the noise. Is the response among them?")
    return variance


def known(moments: Moments, covariance: ArrayLike) -> Controlled:
    """From the covariance matrix of the response and then the controls: one, or one a point."""
    within, size, points = _Within(moments), len(moments.runs.control_names) + 1, len(moments.mean)
    try:
        given = np.asarray(covariance, dtype=float)
        matrices = np.broadcast_to(given, (points, size, size))
        square = given.shape[-2:] == (size, size)
        if not (square and np.allclose(given, given.swapaxes(-1, -2), atol=0)):
            raise ValueError
        np.linalg.cholesky(matrices)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"control_covariance must be the symmetric, positive definite {size} × {size} "
            "covariance matrix of the response and then the controls, or one for each design point."
        ) from error
    slopes = np.linalg.solve(matrices[:, 1:, 1:], matrices[:, 1:, :1])[:, :, 0]
    left = matrices[:, 0, 0] - (slopes * matrices[:, 0, 1:]).sum(axis=1)
    residuals = within.response - (within.deviations * slopes[within.point]).sum(axis=1)
    adjusted = replace(
        moments,
        mean=moments.mean - (within.means * slopes).sum(axis=1),
        sample_variance=np.bincount(within.point, residuals**2) / np.maximum(moments.df, 1),
        deviations=residuals,
        known_variance=left,
    )
    remaining = float(np.mean(left / matrices[:, 0, 0]))
    return Controlled("known", adjusted, slopes[: 1 if given.ndim == 2 else None], remaining, 0.0)


def contradicted(moments: Moments, covariance: ArrayLike) -> list[str]:
    """A warning if the runs scatter far more or less than the stated covariances say."""
    if not moments.pure_df:
        return []
    stated = np.asarray(covariance, dtype=float)[..., 0, 0]
    ratio = float(moments.df @ (moments.sample_variance / stated)) / moments.pure_df
    tail = special.chdtrc(moments.pure_df, ratio * moments.pure_df)
    if 0.7 < ratio < 1.4 or 1e-4 < tail < 1 - 1e-4:
        return []
    return [
        f"The runs have {number(ratio, 2)} times the variance that control_covariance states. "
        "Check it: under a transform it must be that of the transformed response."
    ]


def biased_controls(moments: Moments, correlated: bool) -> list[str]:
    """A warning for each control whose sample mean is far from its stated mean."""
    within, runs = _Within(moments), moments.runs
    assert runs.controls is not None
    squares = within.total(within.deviations**2)
    warnings = []
    for j, name in enumerate(within.names):
        usable = np.flatnonzero(squares[:, j] > 0)
        df, count = runs.count[usable] - 1, runs.count[usable]
        stated = 0.0 if runs.control_stderr is None else runs.control_stderr[j] ** 2
        stderr = np.sqrt(squares[usable, j] / df / count + stated)
        by_point = t_two_sided(within.means[usable, j] / stderr, df)
        pvalue, place = _overall_pvalue(runs, runs.controls[:, j], correlated, stated), "on average"
        offset = float(runs.controls[:, j].mean())
        if len(usable):
            # Errors of opposite signs at different points cancel in the average.
            worst = int(usable[by_point.argmin()])
            together = 1.0 if correlated or stated else _combined(by_point)
            local = min(float(by_point.min()) * len(usable), together)
            if local < pvalue:
                pvalue, place, offset = local, f"at {runs.where(worst)}", within.means[worst, j]
        if pvalue < 5e-4 / len(within.names):
            warnings.append(
                f"The control {name} is {number(offset, 3)} away from its stated mean {place} "
                f"({p_value(pvalue)}). A wrong mean biases a controlled fit: check it. If it is an "
                "estimate, give its standard error as control_stderr."
            )
    return warnings


def _overall_pvalue(runs: Experiment, values: Array, correlated: bool, stated: float) -> float:
    if correlated and runs.replication is not None:
        count = np.bincount(runs.replication)
        values = np.bincount(runs.replication, values)[count > 0] / count[count > 0]
    t = values.mean() / np.sqrt(values.var(ddof=1) / len(values) + stated)
    return float(t_two_sided(t, len(values) - 1))
