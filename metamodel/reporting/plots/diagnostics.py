"""How far a fit can be trusted: its misses, its influential points, its noise and its region."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from scipy import special

from curves.errors import InputError
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.reporting import drawing
from metamodel.reporting.drawing import BLUE, GREY, INK, ORANGE, prepare
from metamodel.reporting.findings import Findings, FitFindings, findings_of, fit_findings_of
from metamodel.support.numerics import quietly
from metamodel.validation.assumptions import standardised_about, standardised_runs

_MOST_LINES = 40
_MOST_QUANTILES = 500


def _by_point(ax: Axes | None, runs: Experiment, y_label: str) -> tuple[Axes, Array]:
    """Axes with a zero line, and each point's place: its one input, or else its number."""
    single = len(runs.x_names) == 1
    ax = prepare(ax, runs.x_names[0] if single else "design point", y_label)
    ax.axhline(0, color=GREY, linewidth=0.9)
    if single:
        drawing.input_axis(ax, "x", runs, 0)
        return ax, runs.inputs[:, 0]
    drawing.whole_ticks(ax.xaxis)
    return ax, np.arange(1, runs.n_points + 1)


def _limits(ax: Axes, x: Array, limit: Array, label: str) -> None:
    known = np.flatnonzero(np.isfinite(limit))[:: 1 + len(x) // drawing.CROWD]
    for sign, name in ((1, label), (-1, "")) if len(known) else ():
        ax.plot(x[known], sign * limit[known], color=ORANGE, linestyle="--", lw=1.1, label=name)


def _stems(ax: Axes, x: Array, values: Array, flagged: Array, label: str) -> None:
    known = np.isfinite(values)
    if len(x) <= drawing.CROWD / 4:
        ax.vlines(x[known], 0, values[known], color=GREY, linewidth=0.9)
    drawing.dots(ax, x[known & ~flagged], values[known & ~flagged], color=BLUE)
    if (marked := known & flagged).any():
        drawing.dots(ax, x[marked], values[marked], color=ORANGE, marker="D", label=label)
    drawing.legend(ax)


def _fitted(findings: Findings) -> Array:
    return findings.metamodel.predictor.values(findings.runs.inputs)


@quietly
def misfit(result: Any, *, ax: Axes | None = None) -> Axes:
    """Plot each mean's distance from the metamodel.

    For a formula it shows the intervals behind the error bound and any tolerance, and is in
    percent where the relative bound has a meaning.

    Parameters
    ----------
    result, ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.misfit(mm.fit(runs, "hyperbola"))
    """
    findings = findings_of(result)
    runs = findings.runs
    if not isinstance(findings, FitFindings):
        ax, x = _by_point(ax, runs, f"{runs.feature.point_noun} − surface")
        drawing.dots(ax, x, runs.mean - _fitted(findings), color=BLUE)
        return ax
    validation = findings.validation
    points = validation.points
    relative = validation.error_bound < 1 and not validation.absolute_tolerance
    if validation.tolerance:
        relative = validation.error_bound < np.inf
    size, noun = points["mean"].abs().to_numpy(), runs.feature.point_noun
    unit = size / 100 if relative else np.ones(len(size))
    ax, x = _by_point(ax, runs, f"{noun} − curve" + (f", % of the {noun}" if relative else ""))
    residual, margin = (points[name].to_numpy() / unit for name in ("residual", "margin"))
    drawing.bars(ax, x, residual, margin, color=BLUE)
    allowed = validation.standard.tolerance.allowed(size)
    if allowed.any():
        _limits(ax, x, allowed / unit, "tolerance")
    drawing.legend(ax)
    return ax


@quietly
def cross_validation(result: Any, *, ax: Axes | None = None) -> Axes:
    """Plot Kleijnen's t for each design point left out, with its critical value.

    Parameters
    ----------
    result, ax
        As for `curve`, but a `Surface` has nothing to show here.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.cross_validation(mm.fit(runs, "hyperbola"))
    """
    validation = fit_findings_of(result).validation
    points = validation.points
    t, critical = points["t"].to_numpy(), points["t_critical"].to_numpy()
    ax, x = _by_point(ax, validation.fit.runs, "t with the point left out")
    if not np.isfinite(t).any():
        return drawing.notice(ax, "No point can be cross-validated.")
    _limits(ax, x, critical, "critical value")
    _stems(ax, x, t, np.abs(t) > critical, "beyond it")
    return ax


@quietly
def influence(result: Any, *, ax: Axes | None = None) -> Axes:
    """Plot DFFITS: by how many standard errors each design point moves its own fitted value.

    Parameters
    ----------
    result, ax
        As for `curve`, but a `Surface` has nothing to show here.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.influence(mm.fit(runs, "hyperbola"))
    """
    validation = fit_findings_of(result).validation
    points = validation.points
    ax, x = _by_point(ax, validation.fit.runs, "DFFITS")
    if not np.isfinite(points["dffits"]).any():
        return drawing.notice(ax, "The influence of the points is undefined.")
    _stems(ax, x, points["dffits"].to_numpy(), points["influential"].to_numpy(), "influential")
    return ax


@quietly
def standardised(findings: Findings) -> Array | None:
    """The runs' standardised residuals, if there are single runs and they have noise."""
    if isinstance(findings, FitFindings):
        estimate = findings.fit.estimate
        values = None if estimate.optimum.exact else standardised_runs(estimate)
    else:
        assert findings.surface is not None
        values = standardised_about(findings.surface.blend.noise, _fitted(findings))
    return values if values is not None and np.isfinite(values).all() else None


@quietly
def residuals(result: Any, *, input: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the runs' standardised residuals.

    For a summary of the runs, or runs with no noise, they are the plain residuals of the means.

    Parameters
    ----------
    result, ax
        As for `curve`.
    input : str, optional
        The input along the axis. By default the fitted values are there.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.residuals(mm.fit(runs, "hyperbola"), input="utilisation")
    """
    findings = findings_of(result)
    runs, values, fitted = findings.runs, standardised(findings), _fitted(findings)
    index = None if input is None else runs.space.index(input)
    x = fitted if index is None else runs.inputs[:, index]
    x_label = f"fitted {runs.y_name}" if index is None else runs.x_names[index]
    ax = prepare(
        ax,
        x_label,
        f"{runs.feature.point_noun} − fitted" if values is None else "standardised residual",
    )
    ax.axhline(0, color=INK, linewidth=0.9)
    if index is None:
        drawing.scale(ax, "x", x)
    else:
        drawing.input_axis(ax, "x", runs, index)
    if values is None:
        drawing.dots(ax, x, runs.mean - fitted, color=BLUE)
    else:
        drawing.dots(ax, x[runs.point], values, color=BLUE, alpha=0.6)
    return ax


def _quantiles(values: Array) -> tuple[Array, Array]:
    """Blom's normal scores and the sorted values, thinned evenly in the score if they are many."""
    count = len(values)
    scores = special.ndtri((np.arange(count) + 0.625) / (count + 0.25))
    kept = np.arange(count)
    if count > _MOST_QUANTILES:
        even = np.linspace(scores[0], scores[-1], _MOST_QUANTILES)
        kept = np.unique(np.searchsorted(scores, even).clip(max=count - 1))
    return scores[kept], np.sort(values)[kept]


@quietly
def normality(result: Any, *, by_point: bool = False, ax: Axes | None = None) -> Axes:
    """Draw a normal probability plot of the standardised residuals.

    Parameters
    ----------
    result, ax
        As for `curve`.
    by_point : bool
        Whether each design point gets a line of its own, about its own mean.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.normality(mm.fit(runs, "hyperbola"), by_point=True)
    """
    findings = findings_of(result)
    runs, values = findings.runs, standardised(findings)
    ax = prepare(ax, "normal score", "standardised residual")
    if values is None:
        return drawing.notice(ax, "It needs single runs with noise.")
    if by_point:
        usable = np.flatnonzero(runs.count >= 3)
        if not len(usable):
            return drawing.notice(ax, "It needs three runs at a point.")
        for place, point in enumerate(usable[:: 1 + len(usable) // _MOST_LINES]):
            own = values[runs.point == point]
            label = "" if place else "one design point"
            ax.plot(*_quantiles(own - own.mean()), color=BLUE, alpha=0.5, lw=0.9, label=label)
    else:
        drawing.dots(ax, *_quantiles(values), color=BLUE)
    ax.axline((0, 0), slope=1, color=INK, linewidth=0.9, linestyle="--", label="normal noise")
    drawing.legend(ax)
    return ax


@quietly
def spread(result: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the standard deviation of the runs at each design point against their mean.

    Parameters
    ----------
    result, ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.spread(mm.fit(runs, "hyperbola"))
    """
    runs = findings_of(result).runs
    known = np.isfinite(runs.sd)
    ax = prepare(ax, f"mean {runs.y_name}", "standard deviation of a run")
    if not known.any():
        return drawing.notice(ax, "It needs replicates.")
    drawing.dots(ax, runs.mean[known], runs.sd[known], color=BLUE, clip_on=False)
    drawing.scale(ax, "x", runs.mean[known])
    if not drawing.scale(ax, "y", runs.sd[known]):
        ax.set_ylim(0, 1.1 * runs.sd[known].max() or 1.0)
    return ax


def region(
    result: Any,
    first: str | None = None,
    second: str | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot Scheffé's ellipse and Bonferroni's box for two parameters.

    Parameters
    ----------
    result, ax
        As for `curve`, but a `Surface` has nothing to show here.
    first, second : str, optional
        The parameters. By default they are the first two.
    level : float
        The confidence.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.region(mm.fit(runs, "hyperbola"), "slope", "bend")
    """
    fit = fit_findings_of(result).fit
    others = [name for name in fit.curve.parameters if name not in (first, second)]
    if len(fit.curve.parameters) < 2:
        raise InputError(f"A region needs two parameters, and {fit.curve.name} has one.")
    pair = [others.pop(0) if name is None else name for name in (first, second)]
    outline = fit.region(level).outline(pair[0], pair[1]).to_numpy().T
    low, high = fit.conf_int(level).loc[pair].to_numpy().T
    ax = prepare(ax, *pair)
    ax.fill(*outline, facecolor=f"{BLUE}33", edgecolor=BLUE, label="Scheffé")
    box = Rectangle(low, *(high - low), fill=False, edgecolor=ORANGE, linestyle="--", linewidth=1.2)
    ax.add_patch(box).set_label("Bonferroni")
    ax.plot(*fit.params[pair], "+", color=INK, markersize=9, label="estimate")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.margins(0.08)
    drawing.legend(ax)
    return ax
