"""Calibration against exact posteriors, and what it says of ridges, modes and conflicts."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metamodel as mm
from tests.inverse_problems import TUNING
from tests.questions.known import alike, exactly, grid, noisy

SQUARE, CUBE = grid(a=(1, 4), b=(1, 4)), grid(4, a=(1, 4), b=(1, 4), c=(1, 4))
Z = stats.norm.isf(0.025)


def assert_normal(found, mean, covariance, within=0.15):
    sd = np.sqrt(np.diag(np.atleast_2d(covariance)))[:, None]
    exact = np.reshape(mean, (-1, 1)) + sd * [0, -Z, Z]
    misses = (found.table[["estimate", "lower", "upper"]].to_numpy(float) - exact) / sd
    assert np.abs(misses).max() < within


@pytest.fixture(scope="module")
def sums():
    return [exactly(SQUARE, text, name) for name, text in {"u": "a + b", "v": "a - 2*b"}.items()]


@pytest.fixture(scope="module")
def line():
    return exactly(grid(a=(-20, 20)), "a", sd=0.5, runs=400)


@pytest.mark.parametrize("size", [2, 8])
def test_the_linear_normal_case_with_a_normal_prior(size):
    rng, names = np.random.default_rng(size), [f"p{j}" for j in range(size)]
    x = pd.DataFrame(
        rng.choice([-9.0, 9], (40, size)) * rng.uniform(0.8, 1, (40, size)), columns=names
    )
    slopes, errors = rng.normal(size=(size + 1, size)), rng.uniform(0.02, 0.3, size + 1)
    means = {f"y{k}": x @ row for k, row in enumerate(slopes)}
    fits = alike(x, means, np.eye(size + 1), 1e-6, rng)
    values = slopes @ rng.normal(size=size) + errors * rng.normal(size=size + 1)
    observed = dict(zip(means, zip(values, errors, strict=True), strict=True))
    found = mm.calibrate(fits, observed=observed, prior=dict.fromkeys(names, "normal(0.5, 1)"))
    covariance = np.linalg.inv(slopes.T / errors**2 @ slopes + np.eye(size))
    assert_normal(found, covariance @ (slopes.T @ (values / errors**2) + 0.5), covariance)
    assert found.plausible and len(found.solutions) == 1


@pytest.mark.parametrize("correlation", [-0.9, 0.9])
def test_the_metamodels_errors_count_with_their_correlation(correlation):
    matrix = [[1, correlation], [correlation, 1]]
    means = {"u": SQUARE.a + SQUARE.b, "v": SQUARE.a - SQUARE.b}
    fits = alike(SQUARE, means, matrix, 0.5, np.random.default_rng(0), 20)
    middle = {"a": 2.5, "b": 2.5}
    found = mm.calibrate(fits, observed={e.runs.y_name: (e(middle), 0.005) for e in fits})
    sd = [each.band(middle).stderr.item() for each in fits]
    back = np.linalg.inv([each.params[["slope_a", "slope_b"]] for each in fits])
    errors = np.outer(sd, sd) * matrix + 0.005**2 * np.eye(2)
    assert_normal(found, [2.5, 2.5], back @ errors @ back.T, 0.35)


def test_precise_measurements_do_not_starve_the_samples(sums):
    found = mm.calibrate(sums, observed={"u": (5, 1e-4), "v": (-1, 1e-4)})
    back = np.linalg.inv([[1, 1], [1, -2]])
    assert_normal(found, [3, 2], 1e-8 * back @ back.T)
    assert len(found.samples.drop_duplicates()) > 3000


def test_raw_observations_give_the_t_interval():
    values, fit = [4.1, 5.3, 4.7, 5.9, 4.4, 5.0], exactly(grid(a=(0, 10)), "a")
    interval = mm.mean_interval(values)
    for observed in ({"y": values}, pd.DataFrame({"Y": [*values, np.nan]})):
        found = mm.calibrate(fit, observed=observed)
        assert_normal(found, interval.estimate, (interval.half_width / Z) ** 2)


def test_a_single_observation_varies_as_a_run_does(line):
    found = mm.calibrate(line, observed=pd.DataFrame({"y": [3.0]}))
    assert_normal(found, 3, 0.25, 0.25)
    assert "as one run of the simulator" in found.notes[0]


def test_observations_of_the_same_days_keep_their_correlation(sums):
    days = np.random.default_rng(0).multivariate_normal([5, -1], [[1, 0.9], [0.9, 1]], 200)
    found = mm.calibrate(sums, observed=pd.DataFrame(days, columns=["u", "v"]))
    back = np.linalg.inv([[1, 1], [1, -2]])
    assert_normal(found, back @ days.mean(axis=0), back @ np.cov(days.T) @ back.T / 200, 0.25)


def test_known_conditions_fix_what_one_would_not():
    fit = exactly(grid(4, a=(1, 4), b=(1, 4), load=(0, 3)), "a + b*load")
    loads = np.array([0, 1, 3.0])
    observed = pd.DataFrame({"load": loads, "y": 2 + 3 * loads, "y_stderr": 0.1})
    found, design = mm.calibrate(fit, observed=observed), np.column_stack([np.ones(3), loads])
    assert_normal(found, [2, 3], 0.01 * np.linalg.inv(design.T @ design))
    assert list(found.samples) == ["a", "b"] and found.measurements.load.tolist() == [0, 1, 3]
    held = mm.calibrate(fit, observed={"y": (8, 0.1)}, hold={"load": 2})
    assert "a + 2*b lies between 7.8" in held.summary
    observed.loc[1, "y"] += 2
    wrong = pd.concat([observed, pd.DataFrame({"load": [2], "y": [8], "y_stderr": 0.1})])
    with pytest.warns(mm.MetamodelWarning, match="That of y at load = 1, 7, is at odds"):
        assert mm.calibrate(fit, observed=wrong).measurements.at_odds.sum() == 1


def courses(rng, count, shared):
    """Noise for 12 steps, with a part that a whole run shares."""
    return 0.2 * rng.normal(size=(count, 12)) + shared * rng.normal(size=(count, 1))


@pytest.mark.parametrize(("shared", "observed"), [(0, 1), (1, 1), (1, 12)])
def test_the_steps_of_a_course_are_not_independent_evidence(shared, observed):
    rng, x = np.random.default_rng(0), grid(run=list(range(40)), a=(-9, 9), step=list(range(12)))
    x["y"] = x.a + 0.3 * x.step + courses(rng, 200, shared).ravel()
    fit = mm.fit(mm.read(x, x=["a", "step"], y="y", replication="run"), "p + q*a + r*step")
    real = grid(run=list(range(observed)), step=list(range(12)))
    real["y"] = 2 + 0.3 * real.step + courses(rng, observed, shared).ravel()
    row = mm.calibrate(fit, observed=real.sample(frac=1, random_state=0)).table.loc["a"]
    exact = Z * np.sqrt((0.04 / 12 + shared**2) / observed)
    assert 0.7 < (row.upper - row.lower) / 2 / exact < 1.7 and row.lower < 2 < row.upper


def test_a_ridge_is_shown_and_named():
    found = mm.calibrate(exactly(CUBE, "a*b"), observed={"y": (3, 0.03)})
    assert found.table.status.tolist() == [*["only in combination"] * 2, "not determined"]
    assert "a*b lies between 2.94 and 3.06" in found.summary and len(found.solutions) == 1
    # Along the ridge the density of a is 1/a, from 1 to 3.
    assert found.table.estimate["a"] == pytest.approx(3**0.5, abs=0.06)


def test_a_thin_ridge_is_sampled_whole_or_with_a_warning():
    fit = exactly(SQUARE, "a*b")
    found = mm.calibrate(fit, observed={"y": (3, 0.001)})
    ends = found.table.loc["a", ["lower", "estimate", "upper"]].tolist()
    assert ends == pytest.approx(3 ** np.array([0.025, 0.5, 0.975]), abs=0.1) and not found.warnings
    with pytest.warns(mm.MetamodelWarning, match="too thin to sample"):
        mm.calibrate(fit, observed={"y": (3, 0)})


def test_separate_solutions_get_their_own_chances():
    fit = exactly(SQUARE, "(a - 2.5)^2")
    found = mm.calibrate(fit, observed={"y": (1, 0.02)}, prior={"a": "triangular(1, 1, 4)"})
    assert found.solutions.a.tolist() == pytest.approx([1.5, 3.5], abs=0.01)
    assert found.solutions.chance.tolist() == pytest.approx([5 / 6, 1 / 6], abs=0.03)
    assert found.table.status["a"] == "separate values" and "2 separate" in found.summary
    ring = exactly(SQUARE, "(a - 2.5)^2 + (b - 2.5)^2")
    assert len(mm.calibrate(ring, observed={"y": (1, 0.01)}).solutions) == 1


def test_whole_inputs_and_labels_are_calibrated():
    x = grid(n=[1, 2, 3, 4, 5, 6], rule=["slow", "fast"])
    runs = noisy(x, x.rule.map({"slow": 12, "fast": 6}) / x.n, integers="n")
    fit, prior = mm.fit(runs, "c/n", per_level="c"), {"rule": {"slow": 0.2, "fast": 0.8}}
    found = mm.calibrate(fit, observed={"y": (3, 0.05)}, prior=prior)
    shares = found.samples.value_counts(normalize=True).to_dict()
    assert shares == pytest.approx({(2, "fast"): 0.8, (4, "slow"): 0.2}, abs=0.04)
    assert found.table.estimate.tolist() == [2, "fast"] and "% and slow " in str(found)


def test_a_measurement_out_of_reach_is_named(sums):
    with pytest.warns(mm.MetamodelWarning, match="No setting agrees.* That of u, 12, is at odds"):
        found = mm.calibrate(sums, observed={"u": (12, 0.1), "v": (-1, 0.1)})
    assert not found.plausible and found.at_odds == ("u",) and found.table.lower.isna().all()
    with pytest.warns(mm.MetamodelWarning, match="in which no setting agreed"):
        sums[0].propagate(found.samples)


def test_measurements_that_conflict_are_not_blamed_on_one(sums):
    observed = {"u": (5, 0.05), "v": (-1, 0.05), "w": (2.5, 0.05)}
    with pytest.warns(mm.MetamodelWarning, match="Those of u, v and w conflict"):
        mm.calibrate([*sums, exactly(SQUARE, "a", "w")], observed=observed)


def test_a_prior_that_the_measurements_contradict(sums):
    asked = {"prior": {"a": "normal(2, 0.1)"}, "hold": {"b": 2}}
    with pytest.warns(mm.MetamodelWarning, match="point to a = 3.8, but the prior"):
        assert not mm.calibrate(sums[0], observed={"u": (5.8, 0.05)}, **asked).plausible
    with pytest.warns(mm.MetamodelWarning, match="far out in the tail of the prior"):
        mm.calibrate(sums[0], observed={"u": (4.45, 0.01)}, **asked)
    with pytest.warns(mm.MetamodelWarning, match="against the edge of the region"):
        mm.calibrate(sums[0], observed={"u": (6, 0.05)}, hold={"b": 2})


@pytest.mark.filterwarnings("ignore:.*against the edge")
def test_no_event_in_a_few_trials_is_no_chance_of_zero():
    x = np.linspace(0, 1, 11)
    fit = mm.fit(mm.Experiment(x, (9000 * x + 1).round(), trials=10_000), "a + b*x")
    upper = mm.calibrate(fit, observed={"y": [0] * 30}).table.upper.item()
    assert 0.9 * upper == pytest.approx(stats.beta(1, 31).ppf(0.975), abs=0.025)


def test_a_prior_from_an_earlier_calibration(sums):
    first = mm.calibrate(sums[0], observed={"u": (5, 0.1)})
    both = mm.calibrate(sums[1], observed={"v": (-1, 0.3)}, prior=first.samples)
    back = np.linalg.inv([[1, 1], [1, -2]])
    assert_normal(both, [3, 2], back @ np.diag([0.01, 0.09]) @ back.T, 0.3)
    assert sums[0].propagate(first.samples).samples.std() == pytest.approx(0.1, rel=0.05)


def test_next_runs_go_where_the_samples_lie():
    runs = noisy(SQUARE, SQUARE.a * SQUARE.b, sd=0.2)
    ranking = mm.compare(runs, "p*a*b")
    found = mm.calibrate(ranking.best, observed={"y": (5, 0.1)})
    table = ranking.next_runs(30, near=found)
    assert len(table) == 30 and (table.a * table.b).between(4.5, 5.5).all()
    assert table.a.nunique() > 2
    with pytest.raises(mm.InputError, match="outside the region"):
        ranking.next_runs(5, near={"a": "normal(9, 1)"})


@pytest.mark.filterwarnings("ignore:.*against the edge")
def test_a_noisy_queue_is_covered_nearly_as_tightly_as_by_its_true_mean():
    problem, rng, covered = TUNING[0], np.random.default_rng(0), []
    curves = ["c*p0/p1/(p1 - d*p0)", "c*p0/p1"]
    fits = [mm.fit(*each) for each in zip(problem.runs(rng, 0.5), curves, strict=True)]
    for truth, observed in (problem.measured(rng) for _ in range(6)):
        table, ideal = mm.calibrate(fits, observed=observed).table, problem.ideal(observed, rng)
        covered += [*((table.lower < truth) & (truth < table.upper))]
        assert ((table.upper - table.lower) / (ideal.upper - ideal.lower)).between(0.85, 1.5).all()
    assert sum(covered) >= 10


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"observed": {"uu": (5, 1)}}, "no metamodel of 'uu'"),
        ({"observed": {"u": 5}}, "a value and its standard error"),
        ({"observed": {"u": (5, -1)}}, "0 or more"),
        ({"observed": {"u": (np.inf, 1)}}, "must be finite"),
        ({"observed": {"u": ("5", 1)}}, "real numbers"),
        ({"observed": [5, 1]}, "observed must be"),
        ({"observed": pd.DataFrame({"z": [1]})}, "a column named after a response"),
        ({"observed": pd.DataFrame({"u": [1, 2], "a": [1, None]})}, "needs its a"),
        ({"observed": pd.DataFrame({"u": [5], "a": [2]}), "hold": {"a": 2}}, "both held"),
        ({"observed": {"u": (5, 1)}, "hold": {"a": 2, "b": 2}}, "nothing to calibrate"),
        ({"observed": {"u": (5, 1)}, "prior": {"a": "normal(9, 1)"}}, "too many"),
        ({"observed": {"u": (5, 1)}, "level": 95}, "between 0 and 1"),
    ],
)
def test_bad_calibrations(sums, asked, message):
    with pytest.raises(mm.InputError, match=message):
        mm.calibrate(sums, **asked)


def test_stated_errors_that_the_rows_belie(sums):
    with pytest.warns(mm.MetamodelWarning, match="conflict, given their stated errors"):
        found = mm.calibrate(
            sums[0], observed=pd.DataFrame({"b": 2, "u": [4, 5], "u_stderr": 0.01})
        )
    assert found.table.upper["a"] - found.table.lower["a"] > 2
    with pytest.warns(mm.MetamodelWarning, match="If they are two observations"):
        mm.calibrate(sums[0], observed={"u": [5.1, 5.3]})


def test_conditions_in_the_index_and_a_vague_prior(sums):
    observed = pd.DataFrame({"b": [1, 3], "u": [3, 5], "u_stderr": 0.1}).set_index("b")
    with pytest.warns(mm.MetamodelWarning, match="They are left out"):
        assert_normal(
            mm.calibrate(sums[0], observed=observed, prior={"a": "normal(2, 4)"}), 2, 0.005
        )


def test_solutions_show_their_labels_whatever_the_inputs_are_called():
    x = grid(chance=(0, 9), rule=["slow", "fast"])
    fit = mm.fit(noisy(x, x.chance + 4 * (x.rule == "slow")), "c + d*chance", per_level="c")
    found = mm.calibrate(fit, observed={"y": (7, 0.1)})
    assert {*found.table.status} == {"separate values"}
    assert re.search(r"% +(3\.0|2\.9)\d \(.*\) +slow", str(found))


def test_metamodels_go_by_name(sums):
    with pytest.raises(mm.InputError, match="Give them in a dict"):
        mm.calibrate([sums[0], sums[0]], observed={"u": (5, 1)})
    with pytest.warns(mm.MetamodelWarning, match="no measurement of other"):
        found = mm.calibrate({"sum": sums[0], "other": sums[1]}, observed={"sum": (5, 0.1)})
    assert list(found.measurements.index) == ["sum"]
