"""Results of every kind, the degenerate ones included, each made once."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import metamodel as mm

X = np.linspace(1, 10, 10)
# Markup of HTML, Markdown, matplotlib, Rich and a spreadsheet, and a terminal's escape.
X_NAME, Y_NAME = "=<script>alert(1)</script>|[red]", "_$\\cost$ *a* \x1b[2J"
LABELS = ("fifo", "</script><img src=x onerror=alert(1)>")


def noisy(means, replications=8, sd=0.1):
    return means[:, None] + np.random.default_rng(1).normal(0, sd, (len(means), replications))


def root_by_loop(x, a, b):
    return a * np.array([float(value) ** 0.5 for value in x]) + b


def _valid():
    runs = mm.Experiment(X, noisy(5 + 2 * X), x_names="load", y_name="wait")
    return mm.compare(runs, ["a + b*x", "a + b*x^c", "a*x", "a + b*log(-x)"], tolerance=0.1)


def _two_inputs():
    grid = np.stack(np.meshgrid(*[[1.0, 2, 3]] * 2), axis=-1).reshape(-1, 2)
    runs = mm.Experiment(grid, noisy(10 + grid @ [1, 2]))
    return mm.compare(runs, ["first_order", "interactions"])


def _policies():
    """Wait and cost, by a continuous input, a whole one and a category. No curve is exact."""
    rows = [(x, s, p) for x in (0.2, 0.4, 0.6, 0.9) for s in (1, 2, 4) for p in LABELS]
    frame = pd.DataFrame(rows * 4, columns=["load", "servers", "policy"])
    factor = frame.policy.map(dict(zip(LABELS, (1.0, 1.6), strict=True)))
    noise = np.random.default_rng(3).normal(1, 0.01, (2, len(frame)))
    frame["wait"] = (1 + factor * frame.load / (1.1 - frame.load) / frame.servers) * noise[0]
    frame["cost"] = (5 + 3 * frame.servers) * noise[1]
    return frame


POLICIES = _policies()


def _grown():
    inputs = ["load", "servers", "policy"]
    runs = mm.Experiment.from_frame(POLICIES, x=inputs, y="wait", integers="servers")
    return mm.compare(runs, "first_order", grow=True)


def _controlled():
    rng, x = np.random.default_rng(2), np.repeat(X, 20)
    control = rng.normal(size=len(x))
    runs = mm.Experiment(x, 5 + x + control + rng.normal(0, 0.3, len(x)), controls=control)
    return mm.fit(runs.annotated(warmup=np.arange(10) * 10), "a + b*x")


def _many_points():
    x = np.geomspace(1, 1e4, 210)
    return mm.fit(mm.Experiment(x, noisy(2 * x, 40)), "a + b*x")


def _feature(y, curve, **options):
    """Of waits that are zero at the low loads, under two rules."""
    rows = [(load, rule) for load in X for rule in ("fifo", "lifo")]
    frame = pd.DataFrame(rows * 20, columns=["load", "rule"])
    scale = (frame.load - 2.5).clip(0) * (1 + (frame.rule == "lifo"))
    frame["wait"] = np.random.default_rng(4).gamma(3, scale / 3) + ("p90" in y)
    runs = mm.read(frame, x=["load", "rule"], y=y, **options)
    return mm.compare(runs, curve)


def study(*asked, by=False):
    """Of two responses, with these lines under [optimise]."""
    with tempfile.TemporaryDirectory() as folder:
        POLICIES.drop(columns="cost").assign(spend=POLICIES.cost).to_csv(Path(folder, "runs.csv"))
        inputs = '"servers"]\nby = "policy"' if by else '"servers", "policy"]'
        lines = ["version = 1", f'[data]\nfile = "runs.csv"\nx = ["load", {inputs}']
        lines += ['integers = "servers"']
        lines += [f'[[response]]\ny = "{y}"\ncandidates = "first_order"' for y in ("wait", "spend")]
        Path(folder, "study.toml").write_text("\n".join([*lines, "[optimise]", *asked]), "utf-8")
        return mm.compare_study(Path(folder, "study.toml"))


GOAL = 'minimise = "3*servers + 4/load"\nuse = "surface"'
_MAKERS = {
    "chance": lambda: _feature("chance(wait > 5)", ["logit", "linear"]),
    "percentile": lambda: _feature("p90(wait)", ["linear", "quadratic"]),
    "limited": lambda: _feature("wait", "linear", y_range=(0, None)),
    "valid": _valid,
    "rejected": lambda: mm.compare(mm.Experiment(X, noisy(5 + X**2)), ["a + b*x", "a*x"]),
    "two_inputs": _two_inputs,
    "grown": _grown,
    "surface": lambda: result("valid").surface,
    "controlled": _controlled,
    "many_points": _many_points,
    "markup": lambda: mm.fit(mm.Experiment(X, noisy(X), x_names=X_NAME, y_name=Y_NAME), "a*x"),
    "pole": lambda: mm.fit(mm.Experiment(X, noisy(1 / (X - 5.4))), "a/(x - b)"),
    "unidentified": lambda: mm.fit(mm.Experiment(X, noisy(2 * X)), "a*b*x + c"),
    "exact": lambda: mm.fit(mm.Experiment(X, 2 * X + 1), "a + b*x"),
    "all_zero": lambda: mm.compare(mm.Experiment(X, np.zeros((10, 3))), ["constant", "a + b*x"]),
    "saturated": lambda: mm.fit(mm.Experiment([1, 2], [3.0, 5.0]), "a + b*x"),
    "summary": lambda: mm.fit(mm.Experiment.from_summary(X, X, 0.2, 9), "a+b*x", fixed={"a": 0}),
    "function": lambda: mm.fit(mm.Experiment(X, noisy(X**0.5)), root_by_loop, transform="log"),
}
NAMES = tuple(_MAKERS)
_MAKERS["decision"] = lambda: study(GOAL, 'subject_to = "wait <= 1.8"', "chance = 0.9")


@cache
def result(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.MetamodelWarning)
        return _MAKERS[name]()
