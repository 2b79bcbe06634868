"""The statement of accuracy, and the band that allows for misfit."""

import itertools

import numpy as np
import pytest

import metamodel as mm
from tests.selection.test_surface import LINE, noisy

pytestmark = pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")
GRID = np.linspace(0, 1, 200)


def bent(x):
    return 4 + x + 0.5 * np.sin(5 * x)


def covered(band, truth):
    return np.mean((band.lower <= truth) & (truth <= band.upper))


@pytest.fixture(scope="module")
def runs():
    return noisy(LINE, bent(LINE), 0.03)


@pytest.fixture(scope="module")
def chosen(runs):
    return mm.compare(runs, ["constant", "linear"]).best


def test_the_error_of_a_wrong_curve_is_measured(chosen):
    errors, accuracy = np.abs(chosen(GRID) / bent(GRID) - 1), chosen.accuracy
    assert accuracy.typical == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.1)
    assert accuracy.typical < accuracy.typical_bound < accuracy.worst
    assert errors.max() < accuracy.worst < 2 * errors.max()
    assert np.interp(accuracy.where["x"], GRID, errors) > 0.85 * errors.max()
    absolute = np.sqrt(np.mean((chosen(GRID) - bent(GRID)) ** 2))
    assert accuracy.absolute_typical == pytest.approx(absolute, rel=0.1)


def test_only_a_chosen_curve_allows_for_misfit_unasked(runs, chosen):
    named = mm.fit(runs, chosen.curve)
    assert covered(named.band(GRID), bent(GRID)) < 0.2
    assert chosen.band(GRID, misfit=False).equals(named.band(GRID))
    for band in (chosen.band(GRID), named.band(GRID, misfit=True)):
        assert covered(band, bent(GRID)) > 0.95
    assert covered(chosen.band(GRID, kind="simultaneous"), bent(GRID)) == 1
    assert covered(chosen.band(runs.x[runs.point], kind="new_run"), runs.y) > 0.93


def test_slopes_allow_for_it_too(runs):
    fit, x = mm.compare(runs, "linear").best, GRID[10:-10]
    assert covered(fit.slope(x), 1 + 2.5 * np.cos(5 * x)) > 0.95
    assert covered(fit.slope(x, misfit=False), 1 + 2.5 * np.cos(5 * x)) < 0.2


def test_the_band_holds_over_repeated_choices():
    shares = []
    for seed in range(20):
        runs = noisy(LINE, bent(LINE), 0.3, seed=seed)
        best = mm.compare(runs, ["linear", "quadratic", "cubic"]).best
        shares.append([covered(best.band(GRID, misfit=m), bent(GRID)) for m in (True, False)])
    allowing, trusting = np.mean(shares, axis=0)
    assert 0.92 < allowing < 0.999 and trusting < 0.9


@pytest.mark.parametrize(("tolerance", "verdict"), [(0.25, "approximate"), (0.02, "inconclusive")])
def test_runs_with_no_noise_are_judged_by_the_worst_error(tolerance, verdict):
    ranking = mm.compare(mm.Experiment(LINE, bent(LINE)), "linear", tolerance=tolerance)
    assert ranking.verdict == verdict
    assert (verdict == "approximate") == ("smooth" in " ".join(ranking.validation.reasons))


CORNERS = np.array(list(itertools.product([1.0, 2.0], repeat=3)))
STAR = np.vstack([np.zeros(3), *(step * np.eye(3) for step in (-1, -0.5, 0.5, 1))])
HOLED = np.append(np.linspace(0, 0.2, 6), np.linspace(0.8, 1, 6))


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (CORNERS, "only two levels"),
        (LINE[::4], "too few design points"),
        (HOLED, "a hole"),
        (STAR, "one at a time"),
    ],
)
def test_a_design_that_cannot_show_the_error_says_so(x, words):
    runs = noisy(x, 5 + np.reshape(x, (len(x), -1)).sum(axis=1), 0.05)
    accuracy = mm.compare(runs, "constant").surface.accuracy
    assert accuracy.worst == accuracy.absolute_worst == np.inf
    assert words in str(accuracy) and "cannot be stated" in accuracy.summary


def test_a_response_that_crosses_zero_gets_absolute_figures():
    accuracy = mm.compare(noisy(LINE, LINE - 0.4, 0.03), "linear").accuracy
    assert accuracy.typical == np.inf and 0.002 < accuracy.absolute_typical < 0.02
    assert "±" in accuracy.summary and "%" not in accuracy.summary


def test_at_two_levels_the_error_is_that_from_the_precise_means():
    mean = np.array([7, 12, 50, 140, 21, 35, 150, 140.0])
    best = mm.compare(noisy(CORNERS, mean, 0.01), "interactions").best
    error = np.sqrt(np.mean((best(CORNERS) - mean) ** 2))
    posterior = best.surface().posterior
    assert posterior.typical(best(posterior.x), relative=False) == pytest.approx(error, rel=0.01)


def test_a_sparse_design_of_whole_inputs_fills_its_box():
    table = mm.design({"a": (1, 6), "b": (1, 10)}, 20, integers=["a", "b"])[["a", "b"]]
    x = table.drop_duplicates().to_numpy(float)
    accuracy = mm.compare(noisy(x, 5 + x.sum(axis=1), 0.1), "constant").accuracy
    assert "part of the region" not in str(accuracy)
