import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curves
import metamodel as mm
from tests.queues import mm1_experiment
from tests.synthetic import EXPONENTIAL, SIGMOID, at_least

ORDER = ["valid", "approximate", "inconclusive", "rejected", "failed", "skipped"]


@pytest.fixture(scope="module")
def ranking():
    return mm.compare(SIGMOID.runs(np.random.default_rng(0), 80), tolerance=0.15)


def test_the_true_curve_leads_and_verdicts_are_in_order(ranking):
    table = ranking.table
    assert ranking.best.curve.name == table.curve[0] == "mmf" and ranking.recommended
    assert table.verdict.map(ORDER.index).is_monotonic_increasing and len(table) >= 70
    assert ranking["logistic"].params.equals(mm.fit(ranking.runs, "logistic").params)
    assert "flatters" in ranking.notes[0] and "log_logistic_5" in ranking.rivals
    assert 0 < ranking.disagreement < 3
    assert str(pickle.loads(pickle.dumps(ranking))) == str(ranking)


def test_equivalent_curves_appear_once(ranking):
    assert "hill" not in list(ranking) and "hill" in ranking.table.same_as[0]
    assert_allclose(ranking["hill"](24), ranking.best(24))
    own = mm.compare(ranking.runs, ["a + b/(1 + (x/c)^d)", "mmf", "linear"])
    assert len(own) == 2 and own.table.same_as[0] == "mmf"
    with pytest.raises(KeyError, match="Did you mean 'mmf'"):
        ranking["mmff"]


def test_a_candidate_that_cannot_be_fitted_stops_nothing(rng):
    def fragile(x, a, b):
        raise KeyError("no such table")

    runs = mm.Experiment(np.arange(5), np.arange(5)[:, None] + rng.normal(size=(5, 6)))
    result = mm.compare(runs, ["logarithm", "polynomial_4", "a*log(-1 - x)", fragile, "linear"])
    reasons = dict(
        zip(result.table.curve, result.table.verdict + ": " + result.table.reason, strict=True)
    )
    assert result.best.curve.name == "linear"
    assert reasons["logarithm"].startswith("skipped") and "x > 0" in reasons["logarithm"]
    assert reasons["polynomial_4"].startswith("skipped: Too few design points")
    assert reasons["a*log(-1 - x)"].startswith("failed") and "no such table" in reasons["fragile"]
    with pytest.raises(mm.FitError, match="x > 0"):
        result["logarithm"]


def test_bad_input(ranking):
    with pytest.raises(mm.InputError, match="Did you mean 'logistic'"):
        mm.compare(ranking.runs, ["mmf", "logistc"])
    with pytest.raises(mm.InputError, match="Too few design points"):
        mm.compare(mm.Experiment([1, 2], [1, 2]))
    with pytest.raises(mm.InputError, match="Experiment"):
        mm.compare("runs.csv")


def test_families_and_curves_of_ones_own(ranking):
    mine = curves.Curve("a + b*erf(c*(x - d))^3", name="mine")
    result = mm.compare(ranking.runs, families="peak", extra=[mine])
    assert set(result) == {"mine", "gaussian", "lorentzian", "lognormal_peak", "bent_line"}
    assert list(mm.compare(ranking.runs, {"line": "a + b*x"})) == ["line"]
    assert not result.recommended and str(result).startswith("No candidate is valid")


def test_without_replicates_the_ranking_is_still_useful(rng):
    truth = EXPONENTIAL.at(25)
    result = mm.compare(truth.runs(rng, 1, spread="equal"))
    assert result.verdict == "inconclusive" and len(result.best.params) <= 3
    assert np.abs(result.best(truth.x) - truth(truth.x)).max() < 0.5


def test_flat_noise_gets_the_constant(shared):
    assert (
        mm.compare(mm.read(shared / "hard_fits" / "dose_flat_replicated.csv")).table.curve[0]
        == "constant"
    )


def test_a_queue_gets_the_hyperbola(rng):
    winners = (mm.compare(mm1_experiment(rng, 20)).best.curve.name for _ in range(4))
    assert at_least(3, (name == "hyperbola" for name in winners))


def test_two_inputs(rng):
    x = np.array([(a, b) for a in (1, 2, 4, 8) for b in (0.2, 0.4, 0.6, 0.8, 0.9)])
    truth = 3 * x[:, 0] ** -0.8 * x[:, 1] ** 2 / (1 - x[:, 1])
    result = mm.compare(mm.Experiment(x, truth[:, None] * rng.normal(1, 0.05, (20, 10))))
    assert result.best.curve.name == "pole_in_x2" and result.verdict == "valid"
    assert result.validation_of("power_law").verdict == "rejected"
    assert result.validation.double_cv.test.pvalue > 0.01


def test_a_line_through_zero_is_not_lost_to_its_mimics(rng):
    x = np.arange(1.0, 9)
    mimics = ["ricker", "power", "saturation", "hyperbola", "linear"]
    made = (mm.Experiment(x, 5 * x[:, None] + rng.normal(size=(8, 6))) for _ in range(20))
    assert [mm.compare(runs, mimics).best.curve.name for runs in made].count("linear") >= 15


def test_a_response_that_is_always_zero():
    result = mm.compare(mm.Experiment(np.arange(5), np.zeros((5, 3))), families="baseline")
    assert result.best.curve.name == "constant" and result.verdict == "valid"


def test_an_input_that_does_not_vary():
    with pytest.raises(mm.InputError, match="x2 has one value"):
        mm.compare(mm.Experiment([[1, 5], [2, 5], [3, 5], [4, 5]], [1, 2, 4, 8]))
