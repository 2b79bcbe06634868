"""The binomial estimator against statsmodels and by simulation, and chances on awkward runs."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import metamodel as mm
from metamodel.solver.optimum import examine
from tests.outcomes import CHANCES, LINES

pytestmark = pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")
DOSE = np.array([1.0, 2, 3, 4, 5, 6, 8, 12])
TRIALS = np.array([40, 50, 45, 40, 60, 40, 30, 20])
DEAD = np.array([0, 4, 7, 15, 38, 31, 29, 20])
FEW = ["linear", "logit", "gompertz", "power"]


def glm(terms, successes, trials, link=None):
    counts = np.column_stack([successes, trials - successes])
    return sm.GLM(counts, sm.add_constant(terms), sm.families.Binomial(link)).fit(tol=1e-13)


@pytest.fixture(scope="module")
def doses():
    return mm.Experiment(DOSE, DEAD, trials=TRIALS)


def test_logit_agrees_with_statsmodels(doses):
    theirs = glm(DOSE, DEAD, TRIALS)
    singles = np.concatenate([np.arange(n) < k for k, n in zip(DEAD, TRIALS, strict=True)])
    for ours in (
        mm.fit(doses, "logit"),
        mm.fit(mm.Experiment(DOSE.repeat(TRIALS), singles), "logit", estimator="binomial"),
        mm.compare(doses, FEW)["logit"],
    ):
        assert ours.estimator == "binomial" and not ours.problems
        assert ours.params.to_numpy() == pytest.approx(theirs.params, rel=1e-7)
        assert ours.cov.to_numpy() == pytest.approx(theirs.cov_params(), rel=1e-6)
        band = ours.band([1.5, 7], misfit=False)[["lower", "upper"]].to_numpy()
        assert band == pytest.approx(theirs.get_prediction([[1, 1.5], [1, 7]]).conf_int(), rel=1e-6)


def test_other_curves_and_several_inputs_get_their_greatest_likelihood(doses, rng):
    probit = mm.fit(doses, "erfc(-(a + b*x)/sqrt(2))/2")
    theirs = glm(DOSE, DEAD, TRIALS, sm.families.links.Probit())
    assert probit.params.to_numpy() == pytest.approx(theirs.params, rel=1e-5)
    x = rng.random((200, 3))
    y = rng.binomial(1, special.expit(x @ [3, -2, 1] - 1))
    plane = mm.fit(mm.Experiment(x, y, trials=1), "logit")
    assert plane.params.to_numpy() == pytest.approx(glm(x, y, 1).params, rel=1e-7)


def test_the_median_dose_has_fiellers_interval(doses):
    theirs = glm(DOSE, DEAD, TRIALS)
    (a, b), cov, z = theirs.params, theirs.cov_params(), stats.norm.ppf(0.975)
    ends = np.roots(
        [b**2 - z**2 * cov[1, 1], 2 * (a * b - z**2 * cov[0, 1]), a**2 - z**2 * cov[0, 0]]
    )
    found = mm.fit(doses, "logit").solve(0.5).iloc[0]
    assert found.tolist() == pytest.approx([-a / b, *sorted(ends)], rel=1e-6)


def test_profile_intervals_follow_the_likelihood(doses):
    fit = mm.fit(doses, "logit")

    def deviance(slope):
        def at(a):
            return -2 * stats.binom.logpmf(DEAD, TRIALS, special.expit(a + slope * DOSE)).sum()

        return optimize.minimize_scalar(at, (-6, -4)).fun

    ends = fit.conf_int(method="profile").loc["slope"]
    rises = [deviance(end) - deviance(fit.params["slope"]) for end in ends]
    assert rises == pytest.approx([3.841] * 2, abs=0.01)
    assert fit.conf_int(method="bootstrap").loc["slope"].tolist() == pytest.approx(ends, rel=0.1)


def test_with_ample_counts_the_test_is_pearsons():
    successes = np.array([12, 25, 31, 58, 66, 85])
    validation = mm.validate(mm.fit(mm.Experiment(DOSE[:6], successes, trials=100), "logit"))
    assert validation.lack_of_fit.statistic == pytest.approx(
        glm(DOSE[:6], successes, 100).pearson_chi2
    )
    assert validation.lack_of_fit.df == (4,)


@pytest.mark.parametrize("name", [n for n in LINES if "exponential" not in n or "sd" not in n])
def test_a_true_curve_keeps_the_level_and_is_covered(name, rng):
    rejected, covered = [], []
    for _ in range(50):
        runs, truth = LINES[name](rng)
        chance = runs.feature.is_chance
        start = dict(zip(("intercept", "slope"), truth, strict=True))
        fit = mm.fit(runs, "logit" if chance else "linear", start=start)
        box = fit.conf_int()
        rejected.append(mm.validate(fit).verdict == "rejected")
        covered.append(((box.lower.values < truth) & (truth < box.upper.values)).all())
    # A true rate of 5% goes beyond 7 in 50 about three times in a thousand.
    assert sum(rejected) <= 7 and sum(covered) >= 43


@pytest.mark.parametrize(("points", "trials"), [(12, 60), (700, 1)])
def test_a_wrong_curve_is_rejected(rng, points, trials):
    x = np.linspace(0, 1, points)
    runs = mm.Experiment(x, rng.binomial(trials, 0.1 + 0.8 * np.sin(2.6 * x) ** 2), trials=trials)
    assert mm.validate(mm.fit(runs, "logit")).verdict == "rejected"


def test_extra_spread_widens_the_intervals(rng):
    runs, _ = LINES["dispersion of 3"](rng)
    pooled = glm(runs.x, runs.mean * runs.count, runs.count)
    fit = mm.fit(runs, "logit")
    assert fit.params.to_numpy() == pytest.approx(pooled.params, rel=1e-6)
    assert (fit.stderr / pooled.bse).between(1.3, 2.2).all() and "dispersion" in fit.notes[0]
    lone = mm.fit(mm.Experiment(DOSE, [5, 30, 12, 50, 41, 80, 70, 99], trials=100), "logit")
    theirs = glm(DOSE, np.array([5, 30, 12, 50, 41, 80, 70, 99]), 100)
    assert (lone.stderr / theirs.bse).min() > 2 and "cannot be told from a misfit" in lone.notes[0]


def test_named_curves_answer_as_before_on_runs_of_0_and_1(rng):
    y = rng.random((8, 20)) < special.expit(DOSE - 4)[:, None]
    runs = mm.Experiment(DOSE, y)
    for fit in (mm.fit(runs, "linear"), mm.compare(runs, "linear").best):
        assert fit.estimator == "smoothed" and fit(12) > 1
        assert any('estimator="binomial"' in note for note in fit.notes)
    best = mm.compare(runs, families="peak").best
    assert best.estimator == "binomial" and best(12) <= 1 and "taken as a chance" in best.notes[0]


def test_complete_separation_is_named():
    fit = mm.fit(mm.Experiment(DOSE, 10 * (DOSE > 4.5), trials=10), "logit")
    (fault,) = fit.problems
    assert "separate completely" in fault and np.isinf(fit.stderr).all()
    assert fit([4, 5]) == pytest.approx([0, 1], abs=1e-4)


def test_runs_without_a_success_give_a_bound():
    with pytest.raises(mm.InputError, match=r"0 in all 800 trials.*below 0.37%"):
        mm.compare(mm.Experiment(DOSE, 0 * DOSE, trials=100))


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (mm.Experiment(DOSE, DEAD), {"estimator": "binomial"}, "needs runs of 0 and 1"),
        (mm.Experiment(DOSE, DEAD, trials=TRIALS), {"transform": "log"}, "no transform"),
        (mm.Experiment(DOSE, DEAD, trials=TRIALS), {"control_method": "shared"}, "Controls"),
    ],
)
def test_what_cannot_be_done_is_refused(runs, options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.fit(runs, "logit", **options)


def test_one_more_run_of_trials_and_fresh_runs(doses):
    fit = mm.fit(doses, "logit")
    band = fit.band(4.5, kind="new_run").iloc[0]
    low, high = np.array(stats.binom.interval(0.95, 40, band.prediction)) / 40
    assert low - 0.06 < band.lower <= low and high <= band.upper < high + 0.06
    validation = mm.validate(fit)
    assert validation.test_fresh(mm.Experiment([1, 12], [0, 5], trials=5)).passed
    assert not validation.test_fresh(mm.Experiment([1, 12], [4, 5], trials=5)).passed


@pytest.fixture(scope="module")
def stockout():
    outcome = next(each for each in CHANCES if each.name == "stockout")
    rng = np.random.default_rng(0)
    return outcome, mm.compare(outcome.read(outcome.frame(rng, r=100))), outcome.design(500, rng)


def test_a_chance_of_several_inputs_is_accurate_and_covered(stockout):
    outcome, ranking, x = stockout
    for metamodel in (ranking.surface, ranking.best):
        band = metamodel.band(x)
        assert np.sqrt(np.mean((band.prediction - outcome(x)) ** 2)) < 0.025
        assert np.mean((band.lower <= outcome(x)) & (outcome(x) <= band.upper)) > 0.9
        points = f"{100 * metamodel.accuracy.absolute_typical:.0f}"
        said = metamodel.accuracy.summary.split()
        assert said[3:5] == ["percentage", "points"] and abs(float(said[2]) - int(points)) < 1


def test_a_small_limit_is_met_with_the_stated_chance(stockout):
    outcome, ranking, _ = stockout
    limit, held = [(ranking.surface, None, 0.02)], {"demand": 11, "lead": 3.5}
    best = mm.optimise(minimise="stock", subject_to=limit, hold=held, chance=0.95)
    assert best.feasible and best.limits["chance"].item() == pytest.approx(0.95, abs=1e-3)
    assert 0.002 < outcome([[*best.inputs.values()]])[0] <= 0.02
    reach = ranking.surface.band(best.inputs, level=0.9).upper.item()
    assert reach == pytest.approx(0.02, rel=1e-3)
    assert mm.optimise(minimise="stock", subject_to=[(ranking.best, 0, 1)], chance=0.99).feasible


def test_rare_chances_keep_their_size():
    outcome = next(each for each in CHANCES if each.name == "rare")
    rng = np.random.default_rng(0)
    x = outcome.design(30, rng)
    surface = mm.surface(mm.Experiment(x, rng.binomial(3000, outcome(x)), trials=3000))
    near = x[(outcome(x) > 5e-4) & (outcome(x) < 5e-3)]
    assert np.median(np.abs(np.log(surface(near) / outcome(near)))) < 0.3


def test_a_parameter_whose_slope_overflows_counts_as_not_fixed():
    """The weights of shares near 0 and 1 can do that to a curve that has run off to a limit."""
    x = [1, 2, 3, 4]
    problem = mm.fit(mm.Experiment(x, [1, 2.1, 2.9, 4]), "a + x/(b*1e300)").estimate.optimum.problem
    with np.errstate(all="ignore"):
        assert examine(problem, np.array([0.0, 1e-309])).rank == 1
