"""Distributions of inputs in `propagate`, `sensitivity` and `optimise`, against exact results."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metamodel as mm
from tests.questions.known import exactly, grid, noisy

pytestmark = pytest.mark.filterwarnings("error::curves.errors.MetamodelWarning")
WIDE = grid(a=(-20, 40), b=(-20, 40))


@pytest.fixture(scope="module")
def plane():
    return exactly(WIDE, "a + 2*b")


@pytest.fixture(scope="module")
def shop():
    """The wait is load times the rule's factor, over the servers."""
    x = grid(load=(0, 10), servers=[1, 2, 3, 4, 5, 6], rule=["fifo", "lifo"])
    runs = noisy(x, x.load * x.rule.map({"fifo": 1, "lifo": 2}) / x.servers, integers="servers")
    return mm.fit(runs, "c*load/servers", per_level="c")


def paired(correlation, count=2000):
    cov = [[1, correlation], [correlation, 1]]
    rows = np.random.default_rng(1).multivariate_normal([5, 5], cov, count)
    return pd.DataFrame(rows, columns=["a", "b"])


@pytest.mark.parametrize(
    ("given", "mean", "variance"),
    [
        ("normal(5, 2)", 5, 4),
        (" LogNormal(5, 1.5) ", 5, 2.25),
        ("uniform(-1, 5)", 2, 3),
        ("triangular(0, 3, 9)", 4, 3.5),
        ("pert(0, 3, 6)", 3, 9 / 7),
        ("exponential(2)", 2, 4),
        ("gamma(4, 0.5)", 2, 1),
        ("weibull(2, 3)", 1.5 * np.pi**0.5, 9 - 2.25 * np.pi),
        ("beta(2, 6)", 0.25, 1 / 48),
        ("poisson(3)", 3, 3),
        (stats.logistic(1, 0.5), 1, np.pi**2 / 12),
        ([1, 2, 6], 3, 14 / 3),
        ({1: 0.25, "5": 0.75}, 4, 3),
        (pd.Series([1, 5, 5, 5]).value_counts(normalize=True), 4, 3),
    ],
)
def test_each_way_to_give_a_distribution(plane, given, mean, variance):
    found = plane.propagate({"a": given}, hold={"b": 1})
    assert found.samples.shape == (16384,)
    assert found.samples.mean() == pytest.approx(mean + 2, abs=0.003)
    assert found.variance.variance["inputs"] == pytest.approx(variance, rel=0.005)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"a": "__import__('os').system('true')"}, "Cannot read"),
        ({"a": "normal(1, 2*3)"}, "a number for each"),
        ({"a": "norml(1, 2)"}, "Did you mean 'normal'"),
        ({"a": "normal(1, -2)"}, "sd of normal"),
        ({"a": "lognormal(1, -2)"}, "be positive"),
        ({"a": "triangular(1, 5, 3)"}, "rise from low to high"),
        ({"a": "pert(1, 3.1, 3)"}, "rise from low to high"),
        ({"a": "normal(1e999, 1)"}, "normal"),
        ({"a": stats.gamma}, "one possible value"),
        ({"a": 3}, "use hold"),
        ({"a": (1, 3)}, "uniform"),
        ({"a": [1, np.nan, 2]}, "missing"),
        ({"a": {1: 0.5, 2: 0.6}}, "add up to 1"),
        ({"aa": "normal(1, 2)"}, "not an input"),
        ({"a": "normal(1, 2)", "b": "normal(1, 2)"}, "given twice"),
        ({}, "at least one input"),
        ("normal(1, 2)", "as a dict"),
        ({"a": "normal(35, 10)"}, r"31% of the samples .* a leaves -20 to 40"),
    ],
)
def test_bad_distributions(plane, given, message):
    with pytest.raises(mm.InputError, match=message):
        plane.propagate(given, hold={"b": 1})


def test_no_input_is_left_to_a_guess(plane):
    with pytest.raises(mm.InputError, match="missing for b"):
        plane.propagate({"a": "normal(1, 2)"})


@pytest.mark.parametrize("ask", ["propagate", "sensitivity", "optimise"])
def test_the_share_outside_the_region_is_told(plane, ask):
    given = {"a": "normal(30, 5)"}
    with pytest.warns(mm.MetamodelWarning, match="2.3% of the samples"):
        if ask == "optimise":
            mm.optimise(minimise=plane, uncertain=given)
        else:
            getattr(plane, ask)(uncertain=given | {"b": "normal(0, 1)"})


def test_the_variance_is_parted_by_its_sources():
    x = grid(9, a=(0, 8))
    fit = mm.fit(noisy(x, 3 * x.a, sd=2, runs=6), "p + q*a", estimator="ols")
    found = fit.propagate({"a": "normal(4, 0.5)"})
    # A line's variance at the middle is s²/n, and it grows by the slope's with the distance.
    noise = np.sum((fit.runs.y - fit.predict(fit.runs.x[fit.runs.point])) ** 2) / 52
    exact = [(0.5 * fit.params["q"]) ** 2, noise / 54 + (0.5 * fit.stderr["q"]) ** 2, noise]
    assert found.variance.variance.tolist() == pytest.approx(exact, rel=0.005)
    assert found.samples.var() == pytest.approx(sum(exact[:2]), rel=0.01)
    assert found.table.upper["mean"] == pytest.approx(fit.band(4).upper.item(), abs=0.05)
    assert "gather data on a" in found.advice
    assert "make more runs" in fit.propagate({"a": "normal(4, 0.01)"}).advice


def test_a_chance_stays_a_chance():
    x = np.linspace(0, 6, 12)
    successes = np.random.default_rng(0).binomial(20, 1 / (1 + np.exp(6 - 2 * x)))
    fit = mm.fit(mm.Experiment(x, successes, trials=20), "1/(1 + exp(a - b*x))")
    samples = fit.propagate({"x": "uniform(0, 6)"}).samples
    assert samples.min() >= 0 and samples.max() <= 1
    rare = fit.propagate({"x": "uniform(0, 1)"}).table.loc["median", ["lower", "upper"]]
    assert rare.tolist() == pytest.approx(fit.band(0.5).iloc[0, -2:].tolist(), rel=0.25)


def test_labels_have_chances(shop, tmp_path):
    rule = {"fifo": 0.75, "lifo": 0.25}
    found = shop.propagate({"rule": rule}, hold={"load": 8, "servers": 2})
    assert found.table.estimate[["mean", "median", "p95"]].tolist() == pytest.approx([5, 4, 8])
    assert "fifo (75%)" in mm.report(found, tmp_path / "wait.html").read_text()
    with pytest.raises(mm.InputError, match="each of its labels a chance"):
        shop.propagate({"rule": "normal(0, 1)"}, hold={"load": 8, "servers": 2})


def test_samples_of_one_table_keep_their_dependence(plane):
    table = paired(-0.8)
    for given in (table, {"b": table.b[table.a > -9], "a": table["a"][table.a > -9]}):
        assert plane.propagate(given).samples.var() == pytest.approx((table @ [1, 2]).var(), 0.01)
    assert plane.propagate(table, hold={"b": 1}).samples.var() == pytest.approx(table.a.var(), 0.01)
    apart = {name: column.to_numpy() for name, column in table.items()}
    assert plane.propagate(apart).samples.var() == pytest.approx(table.var() @ [1, 4], 0.01)


def test_indices_follow_the_distributions(plane):
    table = plane.sensitivity(uncertain={"a": "normal(5, 2)", "b": stats.norm(5, 1)})
    assert table.main.tolist() == pytest.approx([0.5, 0.5], abs=0.005)
    # The other input stays uniform, with a variance of 300.
    table = plane.sensitivity(uncertain={"b": "normal(10, 5)"})
    assert table.total.tolist() == pytest.approx([0.75, 0.25], abs=0.005)


def test_indices_say_that_they_need_independence(plane):
    with pytest.raises(mm.InputError, match="need independent inputs"):
        plane.sensitivity(uncertain=paired(0.6))
    with pytest.warns(mm.MetamodelWarning, match="shows no dependence"):
        assert plane.sensitivity(uncertain=paired(0)).main["a"] == pytest.approx(0.2, abs=0.02)
    wider = exactly(grid(3, a=(-9, 19), b=(-9, 19), c=(-9, 19)), "a + b + c")
    with pytest.warns(mm.MetamodelWarning, match="their joint share"):
        table = wider.sensitivity(uncertain={**paired(0.5), "c": "normal(5, 1)"})
    assert table.main.tolist() == pytest.approx([0.75, 0.75, 0.25], abs=0.02)


def test_the_best_on_average_is_not_the_best_at_the_average():
    # The mean of b·(a − b)² is least at a = E b²/E b, and not at E b.
    cost = exactly(grid(a=(0, 9), b=(0, 9)), "b*(a - b)^2")
    best = mm.optimise(minimise=cost, uncertain={"b": "uniform(0, 6)"})
    assert best.inputs == {"a": pytest.approx(4, abs=0.01)}
    assert best.objective.estimate == pytest.approx(6, abs=0.01)
    assert "average" in best.summary and "b as uniform(0, 6)" in str(best)


@pytest.mark.parametrize("chance", [0.5, 0.9, 0.99])
def test_a_limit_holds_over_the_inputs_and_the_metamodels_error(chance):
    x = grid(4, a=(0, 10), b=(0, 10))
    fit = mm.fit(noisy(x, x.a + x.b, sd=3, runs=8), "p + q*a + r*b", estimator="ols")
    limit, given = (fit, None, 10), {"b": "normal(5, 0.4)"}
    best = mm.optimise(maximise="a", subject_to=[limit], chance=chance, uncertain=given)
    band = fit.band({"a": best.inputs["a"], "b": stats.norm(5, 0.4).ppf(np.arange(1, 999) / 999)})
    exact = stats.t.cdf((10 - band.prediction) / band.stderr, 125).mean()
    assert exact == pytest.approx(chance, abs=0.003)
    assert chance <= best.limits.chance.item() == best.joint_chance < chance + 0.003


def test_whole_choices_under_chances_by_label(shop):
    def servers(chance, lifo):
        given = {"rule": {"fifo": 1 - lifo, "lifo": lifo}, "load": "uniform(4, 6)"}
        asked = {"subject_to": [(shop, None, 2.05)], "chance": chance, "uncertain": given}
        return mm.optimise(minimise="servers", **asked).inputs

    assert servers(0.95, 0.045) == {"servers": 3}
    assert servers(0.95, 0.055) == {"servers": 5}
    assert servers(0.99, 0.055) == {"servers": 6}
    assert servers(None, 0.5) == {"servers": 4}


def test_a_limit_on_a_formula_has_a_chance_too(shop):
    asked = {"minimise": "servers", "hold": {"rule": "fifo"}, "uncertain": {"load": "poisson(2)"}}
    limits = [("servers - load", 0, None), (shop, None, 99)]
    best = mm.optimise(subject_to=limits, chance=0.94, **asked)
    assert best.inputs["servers"] == 4
    assert best.limits.chance.iloc[0] == pytest.approx(stats.poisson(2).cdf(4), abs=0.001)
    none = mm.optimise(subject_to=limits, chance=0.999, **asked)
    assert not none.feasible and "is only 99.5%" in none.summary
