"""Write catalogue.md and its gallery from the catalogue itself: python docs/make_catalogue.py"""

from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import curves
from curves.curve import DOMAINS

DOCS = Path(__file__).parent
COLUMNS = 6
STYLES = [("#0072B2", "-"), ("#D55E00", "--"), ("#009E73", ":")]

INTRODUCTION = """# The catalogue

<!-- Written by make_catalogue.py. -->

The catalogue has {distinct} distinct curves of one input. Another {same} entries restate one of
those in other parameters, which makes {listed} entries, and a ranking shows each such pair once.
There are also curves of several inputs, {several} of them for two inputs, so this page has
{every} entries in all.

The number of candidates in a ranking differs from these. `compare` adds
[grown formulas](surfaces.md), and merges curves that fit as the same function. It skips a curve
that the runs cannot support, such as one with too many parameters.

Each picture shows a curve for up to three sets of parameters, each scaled to the frame.
`metamodel curves` prints these tables, and
[formulas](formulas.md) shows how to use a curve of your own.

Polynomials and response surfaces are fitted in (x − middle)/half range, where the middle and the
half range are rounded values from the data. Their coefficients refer to that scaled input, so type
the formula yourself if you want coefficients of x. Where swapping terms or signs gives the same
curve, the form that is reported has `slow` below `fast`, or a positive rate.
"""


def families():
    return [(name, list(each)) for name, each in groupby(curves.catalogue(), lambda c: c.family)]


def table(members):
    lines = [
        "| Name | Formula | Parameters | For | When to reach for it |",
        "|---|---|---|---|---|",
    ]
    for curve in members:
        parameters = ", ".join(p + " > 0" * (p in curve.positive) for p in curve.parameters)
        same = f" The same as `{curve.same_as}`." if curve.same_as else ""
        cells = [f"`{curve.name}`", f"`{curve.formula}`", parameters, DOMAINS[curve.domain]]
        lines.append(f"| {' | '.join(cells)} | {curve.description}{same} |")
    return "\n".join(lines)


def page():
    same = sum(bool(curve.same_as) for curve in curves.catalogue())
    listed, several = len(curves.catalogue()), len(curves.catalogue(2))
    counts = {"listed": listed, "distinct": listed - same, "same": same, "several": several}
    parts = [INTRODUCTION.format(**counts, every=listed + several)]
    for name, members in families():
        parts.append(
            f"## `{name}`\n\n![The {name} curves](gallery/{name}.png)\n\n{table(members)}\n"
        )
    parts.append(
        "## `several_inputs`\n\nThese are built for any number of inputs, and shown for two.\n\n"
        f"{table(curves.catalogue(2))}\n"
    )
    return "\n".join(parts)


def examples(curve, rng):
    """Of many random shapes, smooth ones that bend most within the frame and differ clearly."""
    x = np.linspace(0.25 if curve.domain == "positive" else 0.01, 5, 150)
    x = np.linspace(-1, 1, 150) if curve.family == "baseline" else x
    signed = np.array([name not in curve.positive for name in curve.parameters])
    thetas = np.exp(rng.uniform(np.log(0.3), np.log(7), (600, len(signed))))
    thetas[signed & (rng.random(thetas.shape) < 0.25)] *= -1
    y = np.array([curve(x, *theta) for theta in thetas])
    y = y[(np.abs(y) < 1e6).all(axis=1)]
    if not np.ptp(y, axis=1).any():
        return [np.full(len(x), 0.5)]
    y = y[np.ptp(y, axis=1) > 1e-6]
    y = (y - y.min(axis=1, keepdims=True)) / np.ptp(y, axis=1, keepdims=True)
    angles = np.arctan(np.diff(y) * len(x))
    bending = np.abs(np.diff(angles)) @ np.hanning(len(x) - 2)
    jagged = (np.abs(np.diff(y)).max(axis=1) > 0.1) | (np.abs(np.diff(angles)).max(axis=1) > 1.6)
    chosen = []
    for shape in y[np.lexsort((-bending, jagged))][: max((~jagged).sum(), 1)]:
        if len(chosen) < 3 and all(np.abs(shape - other).mean() > 0.2 for other in chosen):
            chosen.append(shape)
    return chosen


def draw(name, members):
    rows = -(-len(members) // COLUMNS)
    figure = Figure(figsize=(1.7 * COLUMNS, 1.3 * rows), layout="constrained")
    rng = np.random.default_rng(0)
    for place, curve in enumerate(members, 1):
        axes = figure.add_subplot(rows, COLUMNS, place, xticks=[], yticks=[], ylim=(-0.1, 1.1))
        axes.set_title(curve.name, fontsize=7.5)
        axes.spines[:].set_color("0.8")
        for (colour, dashes), y in zip(STYLES, examples(curve, rng), strict=False):
            axes.plot(y, color=colour, linestyle=dashes, linewidth=1.3)
    figure.savefig(DOCS / "gallery" / f"{name}.png", dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    (DOCS / "gallery").mkdir(exist_ok=True)
    (DOCS / "catalogue.md").write_text(page(), encoding="utf-8")
    for family in families():
        draw(*family)
