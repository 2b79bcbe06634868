"""Several responses of the same runs: their correlation, joint chances and joint intervals."""

import numpy as np
import pytest
from scipy import stats

import metamodel as mm
from metamodel.support.correlation import level_of_each
from tests.questions.known import alike, grid

X = grid(12, a=(0, 10))


def pair(correlation, seed=0, runs=20):
    matrix = [[1, correlation], [correlation, 1]]
    return alike(X, {"u": X.a, "v": 10 - X.a}, matrix, 1, np.random.default_rng(seed), runs)


def at_five(u, v, **options):
    limits = [(each, None, each(5)) for each in (u, v)]
    return mm.optimise(minimise="a", subject_to=limits, hold={"a": 5}, **options)


@pytest.mark.parametrize("correlation", [-0.8, 0, 0.9])
def test_the_joint_chance_is_that_of_an_orthant(correlation):
    best = at_five(*pair(correlation))
    found = best.correlation.loc["u", "v"]
    assert found == pytest.approx(correlation, abs=0.1)
    assert best.limits.chance.tolist() == pytest.approx([0.5, 0.5])
    assert best.joint_chance == pytest.approx(0.25 + np.arcsin(found) / 2 / np.pi, abs=0.003)


def test_other_runs_are_not_taken_for_the_same():
    assert abs(at_five(pair(0.9)[0], pair(0.9, seed=1)[1]).correlation.loc["u", "v"]) < 0.15
    assert at_five(pair(0.9)[0], pair(0.9, runs=19)[1]).correlation.loc["u", "v"] == 0


def test_saved_fits_keep_their_correlation(tmp_path):
    fits = pair(0.9)
    loaded = [mm.load(each.save(tmp_path / f"{k}.json")) for k, each in enumerate(fits)]
    assert at_five(*loaded).joint_chance == pytest.approx(at_five(*fits).joint_chance)


def test_errors_are_less_alike_than_the_noise_where_the_curves_differ():
    u, v = pair(0.95)
    best = at_five(u, mm.fit(v.runs, "p + q*a + r*a^2 + s*a^3 + t*a^4 + w*a^5", estimator="ols"))
    # Of nested curves, the correlation is the ratio of the standard errors: about √(2/6).
    assert best.correlation.loc["u", "v"] == pytest.approx(0.95 * 0.6, abs=0.08)


def test_together_asks_the_chance_of_all_limits_at_once():
    u, v = alike(X, {"u": X.a, "v": X.a}, [[1, 0.5], [0.5, 1]], 1, np.random.default_rng(0), 20)
    asked = {"maximise": "a", "subject_to": [(u, None, u(5)), (v, None, v(5))], "chance": 0.9}
    each, together = mm.optimise(**asked), mm.optimise(**asked, together=True)
    assert each.limits.chance.min() == pytest.approx(0.9) and each.joint_chance < 0.86
    scores = stats.norm.ppf(together.limits.chance)
    exact = stats.multivariate_normal(cov=together.correlation).cdf(scores)
    assert exact == pytest.approx(0.9, abs=0.004) and together.joint_chance >= 0.9
    assert together.feasible and together.limits.chance.min() < 0.95


def test_joint_intervals_lie_between_single_ones_and_bonferronis():
    def reach(best):
        return ((best.limits.upper - best.limits.estimate) / best.limits.stderr).iloc[0]

    fits = pair(0.95)
    single, bonferroni = reach(at_five(*fits)), reach(at_five(*fits, level=0.975))
    assert single < reach(at_five(*fits, together=True)) < 0.95 * bonferroni


@pytest.mark.parametrize(("count", "correlation", "reach"), [(2, 0.5, 2.212), (5, 0.5, 2.511)])
def test_the_level_of_each_matches_dunnetts_table(count, correlation, reach):
    matrix = np.where(np.eye(count), 1, correlation)
    assert stats.norm.isf((1 - level_of_each(matrix, 0.95)) / 2) == pytest.approx(reach, abs=0.003)


def test_paired_mean_intervals_cover_together_and_are_narrower():
    rng, matrix = np.random.default_rng(0), np.where(np.eye(4), 1, 0.9)
    samples = rng.multivariate_normal(np.zeros(4), matrix, (300, 20))
    found = [mm.mean_interval(each, level=0.8, paired=True) for each in samples]
    covered = [all(one.lower < 0 < one.upper for one in each.values()) for each in found]
    assert np.mean(covered) == pytest.approx(0.81, abs=0.05)
    assert found[0][0].half_width < 0.9 * mm.mean_interval(samples[0], level=0.8)[0].half_width
    with pytest.raises(mm.InputError, match="a value for each run"):
        mm.mean_interval({"a": [1, 2, 3], "b": [1, 2]}, paired=True)
