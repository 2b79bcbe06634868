"""A metamodel at a glance: how well it predicts, which inputs matter, and what its size buys."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator, PercentFormatter

from curves.errors import FitError, InputError
from curves.operations import Array
from metamodel.reporting import drawing
from metamodel.reporting.drawing import BLUE, INK, ORANGE, literal, prepare
from metamodel.reporting.findings import Findings, FitFindings, findings_of, fit_findings_of
from metamodel.support.formatting import number
from metamodel.support.numerics import quietly
from metamodel.validation.unseen_data import Agreement

_MOST_BARS = 12
_ROUND_NUMBERS = np.outer(10.0 ** np.arange(-18, 18), [1, 2, 5]).ravel()


def left_out_values(findings: Findings) -> dict[str, Array]:
    """Of the formula and of the surface, where each has any."""
    found = {"formula": findings.validation.left_out} if isinstance(findings, FitFindings) else {}
    found |= {"surface": findings.surface.blend.left_out} if findings.surface else {}
    return {name: values for name, values in found.items() if np.isfinite(values).any()}


def _diagonal(ax: Axes, values: Array, label: str = "") -> None:
    ends = [values.min(), values.max()]
    ax.plot(ends, ends, color=INK, linewidth=0.9, linestyle="--", label=label)
    drawing.scale(ax, "x", values, whole=False)
    drawing.scale(ax, "y", values)


@quietly
def left_out(result: Any, *, ax: Axes | None = None) -> Axes:
    """Plot each design point's prediction from the other points against its mean.

    Parameters
    ----------
    result, ax
        As for `curve`. A ranking shows its formula and its surface.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> mm.plots.left_out(mm.fit(runs, "hyperbola")).get_xlabel()
    'observed wait'
    """
    findings = findings_of(result)
    means, series = findings.runs.mean, left_out_values(findings)
    ax = prepare(ax, f"observed {findings.runs.y_name}", "predicted when left out")
    if not series:
        return drawing.notice(ax, "No point can be left out.")
    _diagonal(ax, means)
    drawing.frame(ax, means, means, list(series.values()))
    for (name, values), colour, marker in zip(series.items(), (BLUE, ORANGE), "o^", strict=False):
        known = np.isfinite(values)
        style: dict[str, Any] = {"color": colour, "marker": marker, "alpha": 0.75, "label": name}
        style |= {"markersize": 3.6} if 60 < len(means) <= 200 else {}
        drawing.dots(ax, means[known], values[known], **style)
        held = np.clip(values, *ax.get_ylim())
        if (beyond := known & (held != values)).any():
            label = f"{name}, off the scale"
            ax.plot(means[beyond], held[beyond], "x", color=colour, clip_on=False, label=label)
    drawing.legend(ax)
    return ax


@quietly
def sensitivity(result: Any, *, ax: Axes | None = None) -> Axes:
    """Plot Sobol's indices as bars, the most important input first. It shows at most twelve.

    Parameters
    ----------
    result, ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> x = np.array([[a, b] for a in (1, 2, 3) for b in (1, 2, 3)])
    >>> plane = mm.fit(mm.Experiment(x, x @ [1, 2]), "a*x1 + b*x2")
    >>> [label.get_text() for label in mm.plots.sensitivity(plane).get_yticklabels()]
    ['x2', 'x1']
    """
    findings = findings_of(result)
    if isinstance(table := findings.sensitivity, str):
        raise FitError(table)
    shown = table.sort_values("total", ascending=False, kind="stable").head(_MOST_BARS)
    y_label = "input" if len(shown) == len(table) else f"the first {len(shown)} of {len(table)}"
    ax = prepare(ax, f"variance of {findings.runs.y_name}", y_label)
    places = np.arange(len(shown))
    ax.barh(places, shown.main, 0.6, color=BLUE, label="alone")
    rest = shown.total - shown.main
    ax.barh(places, rest, 0.6, left=shown.main, color="#9ccbe6", label="with others")
    label = f"{number(100 * table.attrs['level'])}%"
    ax.hlines(places, shown.total_lower, shown.total_upper, color=INK, linewidth=1, label=label)
    drawing.label_ticks(ax, "y", shown.index)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.set_xlim(0, min(1.08 * shown.total_upper.max(), 1) or 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    drawing.legend(ax, right=True)
    return ax


@quietly
def tradeoff(ranking: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the typical error of the formulas in `Ranking.tradeoff` against their size.

    Parameters
    ----------
    ranking : Ranking or the outcome of run
        The candidates.
    ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.tradeoff(mm.compare(runs, ["constant", "hyperbola"]))
    """
    findings = fit_findings_of(ranking)
    if findings.ranking is None:
        raise InputError("A plot of size against error needs a Ranking.")
    table, accuracy = findings.ranking.tradeoff, findings.ranking.surface.accuracy
    as_share = findings.ranking.trades_in_shares
    errors = (100 * table.typical if as_share else table.absolute_typical).to_numpy()
    floor = 100 * accuracy.typical if as_share else accuracy.absolute_typical
    sizes, chosen = table.parameters.to_numpy(), (table.curve == findings.name).to_numpy()
    ax = prepare(ax, "parameters", "typical error" + ", %" * as_share)
    ax.plot(sizes, errors, "o-", color=BLUE, markersize=4, linewidth=1, label="formulas")
    ring: dict[str, Any] = {"markersize": 10, "markerfacecolor": "none", "color": INK}
    ax.plot(sizes[chosen], errors[chosen], "o", label=literal(findings.name, 26), **ring)
    if np.isfinite(floor):
        ax.axhline(floor, color=ORANGE, linestyle="--", linewidth=1.1, label="surface")
    drawing.whole_ticks(ax.xaxis)
    shown = np.append(errors, floor)
    low, high = np.nanmin(shown), shown[np.isfinite(shown)].max(initial=0)
    if 0 < 5 * low < high:
        ax.set_yscale("log")
        if high < 1e3 * low:
            ax.yaxis.set_major_locator(FixedLocator(_ROUND_NUMBERS.tolist()))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        ax.yaxis.set_minor_locator(NullLocator())
    else:
        ax.set_ylim(0, 1.1 * high or 1)
    drawing.legend(ax)
    return ax


@quietly
def agreement(found: Agreement, *, ax: Axes | None = None) -> Axes:
    """Plot the metamodel's values against those of the real system, or exact ones.

    Parameters
    ----------
    found : Agreement
        What `Validation.against` gave.
    ax
        As for `curve`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> ax = mm.plots.agreement(mm.validate(mm.fit(runs, "hyperbola")).against([0.5, 0.8], [1, 4]))
    """
    if not isinstance(found, Agreement):
        raise InputError("A plot of the agreement needs the result of Validation.against.")
    actual, predicted = (found.points[name].to_numpy() for name in ("actual", "prediction"))
    ax = prepare(ax, "known value", "metamodel")
    _diagonal(ax, np.concatenate([actual, predicted[np.isfinite(predicted)]]), "exact agreement")
    drawing.dots(ax, actual, predicted, color=BLUE, markersize=6)
    drawing.legend(ax)
    return ax
