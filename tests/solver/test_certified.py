"""NIST's certified values, and data on which other people's fits failed."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import metamodel as mm
from tests import nist


@pytest.mark.parametrize("name", nist.NAMES)
def test_nist_from_the_formula_alone(shared, name):
    case = nist.load(shared, name)
    for seed in range(3):
        fit = mm.fit(mm.Experiment(case.x, case.y), case.formula, estimator="ols", seed=seed)
        assert case.is_solved_by(fit.sse) and fit.sse > 0.99 * case.sse - 1e-24


@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("name", nist.NAMES)
def test_nist_from_its_starts(shared, name, which):
    case = nist.load(shared, name)
    runs = mm.Experiment(case.x, case.y)
    options = {"estimator": "ols", "inference": "classical"}
    fit = mm.fit(runs, case.formula, start=case.starts[which], **options)
    assert not fit.problems
    assert_allclose(fit.params[list(case.params)], list(case.params.values()), rtol=1e-6)
    digits = 1e-2 if name == "Lanczos1" else 1e-6
    assert_allclose(fit.stderr[list(case.stderr)], list(case.stderr.values()), rtol=digits)


@pytest.mark.parametrize("index", range(8))
def test_hard_fits(shared, index):
    case = json.loads((shared / "hard_fits" / "expected.json").read_text())[index]
    frame = pd.read_csv(shared / "hard_fits" / case["file"])
    fit = mm.fit(mm.Experiment(frame.x, frame.y), case["formula"], estimator="ols")
    assert fit.sse <= case["sse"] * (1 + 1e-6) + 1e-12 * (case["sse"] == 0)
    if "compare sse only" in case["case"]:
        assert "not_identified" in {problem.kind for problem in fit.problems}
    else:
        assert not fit.problems
        assert_allclose(fit.params[list(case["params"])], list(case["params"].values()), rtol=1e-4)
    if weighted := case.get("weighted"):
        fit = mm.fit(mm.Experiment(frame.x, frame.y, sigma=frame.sigma), case["formula"])
        assert fit.estimator == "wls"
        assert_allclose(fit.params, list(weighted["params"].values()), rtol=1e-6)
        assert_allclose(fit.stderr, list(weighted["se_absolute_sigma"].values()), rtol=1e-5)
        assert_allclose(fit.sse, weighted["chi2"], rtol=1e-6)


def test_lists_integers_and_float32_give_what_float64_gives():
    x, y = np.array([1, 2, 3, 5, 8, 13]), np.array([95, 80, 71, 52, 37, 22])
    expected = mm.fit(mm.Experiment(x * 1.0, y * 1.0), "a*x^-b + c").params
    for convert in (list, np.int16, np.uint8, np.float32):
        assert mm.fit(mm.Experiment(convert(x), convert(y)), "a*x^-b + c").params.equals(expected)
