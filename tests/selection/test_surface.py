"""The surface on awkward data, against scikit-learn where the two coincide, and in a file."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metamodel as mm
from metamodel.estimation.kriging import process
from metamodel.estimation.kriging.kernel import Kernel, _Likelihood
from metamodel.estimation.kriging.member import Member
from metamodel.estimation.kriging.observations import observe
from tests.responses import TUNING

pytestmark = pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")
LINE = np.linspace(0, 1, 12)
# What each file gave when it was written. The truth there is 3.
SAVED = {
    "fit_format_2": [3.02010931, 2.99071734, 3.04950127],
    "surface_format_2": [3.0250464, 2.99690862, 3.05318419],
}


def noisy(x, mean, sd, r=6, seed=0):
    errors = np.random.default_rng(seed).standard_normal((len(mean), r))
    return mm.Experiment(x, mean[:, None] + np.reshape(sd, (-1, 1)) * errors)


def quick_surface(runs):
    return mm.compare(runs, ["constant", "linear"], grow=False).surface


def plain_member(runs, kernel):
    data = observe(mm.fit(runs, "constant").estimate.noise)
    return Member(runs.space, data, None, kernel)


def test_kriging_agrees_with_scikit_learn():
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    x = stats.qmc.LatinHypercube(2, seed=0).random(25)
    runs = noisy(x, np.sin(4 * x[:, 0]) + x[:, 1], 0.05 + 0.2 * x[:, 0])
    member = plain_member(runs, Kernel(np.array([0.4, 1.3]), 0.8, 0.0))
    # A constant of huge variance stands for the mean that we estimate.
    kernel = 0.8 * kernels.Matern([0.4, 1.3], nu=2.5) + 1e7
    peer = GaussianProcessRegressor(kernel, alpha=member.data.own, optimizer=None)
    peer.fit(runs.space.scaled(runs.inputs), runs.mean)
    places = np.random.default_rng(1).random((30, 2))
    mean, sd = peer.predict(runs.space.scaled(places), return_std=True)
    assert_allclose(member.values(places), mean, atol=1e-5)
    assert_allclose(member.variances([(places, 1.0)])[0] ** 0.5, sd, rtol=1e-3)


def test_the_likelihoods_gradient_is_exact():
    rng = np.random.default_rng(0)
    places, trend = rng.random((15, 3)), np.linalg.qr(rng.random((15, 2)))[0]
    likelihood = _Likelihood(
        places, np.array([0, 1, 1]), rng.normal(size=15), np.full(15, 0.1), trend, np.ones(15)
    )
    logs = rng.normal(-0.5, 0.3, 4)
    steps = [likelihood(logs + h)[0] - likelihood(logs - h)[0] for h in 1e-5 * np.eye(4)]
    assert_allclose(likelihood(logs)[1], np.array(steps) / 2e-5, rtol=1e-5)


def test_a_large_design_is_approximated_closely_and_says_so(monkeypatch):
    x = stats.qmc.LatinHypercube(2, seed=0).random(300)
    runs = noisy(x, np.sin(4 * x[:, 0]) + x[:, 1], 0.1, r=3)
    kernel, places = Kernel(np.array([0.8, 2.0]), 1.0, 0.0), x[:20] + 0.01
    exact = plain_member(runs, kernel)
    values, variances = exact.values(places), exact.variances([(places, 1.0)])[0]
    monkeypatch.setattr(process, "MOST_EXACT_POINTS", 200)
    monkeypatch.setattr(process, "KNOTS", 80)
    monkeypatch.setattr("metamodel.fitting.surface.MOST_EXACT_POINTS", 200)
    approximate = plain_member(runs, kernel)
    assert len(approximate.process.knots) < 90
    assert_allclose(approximate.values(places), values, atol=0.005)
    assert_allclose(approximate.variances([(places, 1.0)])[0], variances, rtol=0.2)
    assert "approximate" in " ".join(mm.compare(runs, "constant").surface.notes)


def test_the_surface_beats_the_catalogue_on_a_threshold():
    epidemic, rng = next(r for r in TUNING if r.name == "epidemic"), np.random.default_rng(0)
    ranking = mm.compare(epidemic.runs(rng))
    x = ranking.runs.space.at(rng.random((500, 3)))
    listed = ranking.table.query("family not in ('grown', 'law')").curve.iloc[0]
    surface, formula, catalogue = (
        np.sqrt(np.mean((each(x) - epidemic(x)) ** 2))
        for each in (ranking.surface, ranking.best, ranking[listed])
    )
    assert surface < 0.03 and surface < formula < catalogue
    band = ranking.best.band(x)
    assert np.mean((band.lower <= epidemic(x)) & (epidemic(x) <= band.upper)) > 0.87


@pytest.mark.parametrize("gap", [1e-13, 1e-8, 1e-4])
@pytest.mark.parametrize("sd", [0, 0.01])
def test_points_that_nearly_coincide(gap, sd):
    x = np.append(LINE, LINE[[3, 7]] + gap)
    surface = quick_surface(noisy(x, 2 + np.sin(5 * x), sd, r=4 if sd else 1))
    assert_allclose(surface(LINE[:-1] + 0.04), 2 + np.sin(5 * (LINE[:-1] + 0.04)), atol=0.03)


@pytest.mark.parametrize("level", [0.0, 7.0, -3e12])
def test_a_constant_response(level):
    x = stats.qmc.LatinHypercube(2, seed=0).random(12)
    surface = mm.surface(mm.Experiment(x, np.full((12, 3), level)))
    band = surface.band([[0.5, 0.5]])
    assert_allclose(band[["lower", "prediction", "upper"]], level, rtol=1e-7, atol=1e-7)


def test_a_constant_input_is_named():
    x = np.column_stack([LINE, np.full(12, 5.0)])
    surface = mm.surface(noisy(x, 2 + LINE**2, 0.01))
    assert surface({"x1": 0.5, "x2": 5}) == pytest.approx(2.25, abs=0.02)
    assert "never vary x2" in " ".join(surface.notes)


def test_many_decades_with_heavy_noise():
    x = stats.qmc.LatinHypercube(2, seed=0).random(30)
    truth = lambda at: np.exp(18 * at[:, 0] ** 2 - 6 * at[:, 1])  # noqa: E731
    y = truth(x)[:, None] * np.random.default_rng(0).exponential(size=(30, 4))
    surface, places = quick_surface(mm.Experiment(x, y)), 0.1 + 0.8 * x
    assert np.abs(np.log(surface(places) / truth(places))).max() < 1


def test_zeros_and_a_step():
    x = np.linspace(0, 1, 21)
    step = 10.0 * (x > 0.52)
    surface = mm.surface(noisy(x, step, 0.03 * step))
    assert_allclose(surface([0.12, 0.33, 0.72, 0.93]), [0, 0, 10, 10], atol=0.6)
    accuracy = surface.accuracy
    assert accuracy.typical == np.inf and 0.4 < accuracy.where["x"] < 0.65


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_do_not_matter(unit):
    runs = noisy(LINE, 2 + np.sin(5 * LINE), 0.05)
    scaled = mm.Experiment(runs.x[runs.point] * unit, runs.y / unit)
    one, other = quick_surface(runs), quick_surface(scaled)
    assert_allclose(other(0.37 * unit) * unit, one(0.37), rtol=1e-3)
    assert other.accuracy.typical == pytest.approx(one.accuracy.typical, rel=0.05)


def test_noise_that_all_points_share_is_not_averaged_away():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 25)
    shared = rng.standard_normal(20)
    y = (10 + np.sin(5 * x))[:, None] + shared + 0.1 * rng.standard_normal((25, 20))
    band = quick_surface(mm.Experiment(x, y)).band(0.5)
    wanted = stats.t.isf(0.025, 19) * stats.sem(shared)
    assert (band.upper - band.prediction).item() == pytest.approx(wanted, rel=0.1)


def test_controls_narrow_the_band():
    rng = np.random.default_rng(0)
    controls = rng.standard_normal((12, 15, 1))
    y = (10 + np.sin(5 * LINE))[:, None] + controls[..., 0] + 0.2 * rng.standard_normal((12, 15))
    made = mm.Experiment(LINE, y), mm.Experiment(LINE, y, controls=controls)
    without, controlled = (quick_surface(runs).accuracy.typical for runs in made)
    assert controlled < 0.5 * without


def test_a_summary_gives_the_surface_of_its_runs():
    runs = noisy(LINE, 2 + np.sin(5 * LINE), 0.1)
    summary = mm.Experiment.from_summary(runs.x, runs.mean, runs.sd, runs.count)
    assert_allclose(quick_surface(summary)(LINE), quick_surface(runs)(LINE), rtol=1e-6)


@pytest.mark.parametrize("name", ["fit_format_2", "surface_format_2"])
def test_files_of_version_2_open_whole(name):
    saved = mm.load(Path(__file__).parents[1] / "estimation" / f"{name}.json")
    band = saved.band({"load": 0.5, "policy": "b"})
    assert_allclose(band[["prediction", "lower", "upper"]].iloc[0], SAVED[name], rtol=1e-6)
    assert saved.runs.n_runs == 48 and saved.accuracy.typical < 0.05


@pytest.mark.parametrize(
    ("name", "predictions"),
    [
        ("grown_format_2", [0.10685453800878, 0.49476319234235, 5.1611200733461, 0.97214057967]),
        ("logs_format_2", [0.10477145554992, 0.46324868000675, 4.8502710040451, 0.42379718410]),
    ],
)
def test_files_of_version_2_keep_their_predictions_on_log_scales(name, predictions):
    saved = mm.load(Path(__file__).parents[1] / "estimation" / f"{name}.json")
    x = {"size": [1.5, 20, 100, 0.5], "load": [0.2, 0.6, 0.9, 1.0], "rule": list("abba")}
    assert_allclose(saved(x), predictions, rtol=1e-8)
    if isinstance(saved, mm.Fit):
        assert "size**0.487" in saved.formula()


@pytest.mark.parametrize(
    ("name", "predictions", "errors"),
    [
        ("fit", [49.8987631, 49.5841136, 43.9796436], [0.0090208, 0.0328124, 1.4884155]),
        ("surface", [49.8956917, 49.5848741, 45.3530908], [0.0084818, 0.0328036, 0.5736056]),
    ],
)
def test_files_of_version_3_open_whole(name, predictions, errors):
    """Their response crowds against a ceiling, so their log scale has an origin and a sign."""
    saved = mm.load(Path(__file__).parents[1] / "estimation" / f"{name}_format_3.json")
    band = saved.band({"size": [1.5, 20, 100], "load": [0.2, 0.6, 0.9], "rule": list("abb")})
    assert_allclose(band.prediction, predictions, rtol=1e-8)
    assert_allclose(band.stderr, errors, rtol=1e-5)
