"""The contract that every kind of Predictor keeps, and the questions that rest on it."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import metamodel as mm
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.kriging.misfit import WithMisfit

pytestmark = pytest.mark.filterwarnings("error::metamodel.MetamodelWarning")

RULES = {'"first" in': 1.5, "it's short": 1.0}
SHORT = "it's short"
NOISE = 0.1


def truth(speed, servers, rule):
    """Least at speed = 2 and at 2.83 servers, of which 3 is the best whole number."""
    return pd.Series(rule).map(RULES).to_numpy() * (speed + 4 / speed) + servers + 8 / servers


def table(speeds, servers):
    rows = itertools.product(speeds, servers, RULES)
    return pd.DataFrame(rows, columns=["speed", "servers", "rule"])


def true_at(points):
    return truth(points.speed, points.servers, points.rule).to_numpy()


def simulated(points, replications, seed):
    frame = pd.concat([points] * replications, ignore_index=True)
    return frame.assign(cost=np.random.default_rng(seed).normal(true_at(frame), NOISE))


NEW = table([1.2, 1.7, 2.3, 2.8, 3.3, 3.9], [1, 2, 3, 5])


@pytest.fixture(scope="module")
def kinds():
    frame = simulated(table(np.linspace(1, 4, 7), [1, 2, 3, 4, 5]), 3, seed=0)
    runs = mm.read(frame, x=["speed", "servers", "rule"], y="cost", integers="servers")
    ranking = mm.compare(runs)
    named = mm.fit(runs, "a*(speed + b/speed) + c*servers + d/servers", per_level="a")
    return {Estimate: named, WithMisfit: ranking.best, Blend: ranking.surface}


@pytest.fixture(params=[Estimate, WithMisfit, Blend], ids=lambda kind: kind.__name__)
def model(request, kinds):
    assert type(kinds[request.param].predictor) is request.param
    return kinds[request.param]


@pytest.fixture
def x(model):
    """`NEW` as a Predictor takes it."""
    return np.array([NEW.speed, NEW.servers, model.runs.space.encode(2, NEW.rule)], float).T


def holds(found, value):
    """Whether each interval holds the truth. They are asked for at 99.9%, so that all should."""
    return np.all((found["lower"] <= value) & (value <= found["upper"]))


def test_values_are_near_the_truth_and_do_not_depend_on_their_company(model, x):
    values = model.predictor.values(x)
    assert_allclose(values, true_at(NEW), atol=2 * NOISE)
    assert_allclose(model.predictor.values(x[5:6]), values[5:6], rtol=1e-10)
    assert_array_equal(model.predict(NEW[["rule", "servers", "speed"]]), values)
    assert model(NEW.iloc[5].to_dict()) == pytest.approx(values[5])
    assert not model.predictor.soundness.flaw and model.predictor.soundness.allows(x).all()


def decades():
    """Least at a size of 1 and a speed of 2."""
    x = np.array([*itertools.product(np.geomspace(0.01, 100, 9), [1, 1.5, 2.5, 4])])
    return x, "a + b*log(size)^2 + c*(speed + 4/speed)", [5, 0.2, 1], ["size", "speed"]


def simplex():
    """Least at 0.4, 0.6 and 0."""
    x = np.array([(i, j, 6 - i - j) for i in range(7) for j in range(7 - i)]) / 6
    return x, "p*a + q*b + r*c + s*a*b", [6, 5, 7, -5], ["a", "b", "c"]


@pytest.fixture(scope="module")
def by_design(kinds):
    found = {"mixed": kinds}
    for design in (decades, simplex):
        x, formula, theta, names = design()
        blank = mm.Experiment(x, np.arange(len(x)), x_names=names)
        mean = mm.fit(blank, formula).curve.model.value(x.T, np.array(theta, float))
        y = np.random.default_rng(0).normal(mean, NOISE, (3, len(x))).T
        runs = mm.Experiment(x, y, x_names=names)
        ranking, named = mm.compare(runs), mm.fit(runs, formula)
        found[design.__name__] = {Estimate: named, WithMisfit: ranking.best, Blend: ranking.surface}
    return found


@pytest.fixture(params=["mixed", "decades", "simplex"])
def anywhere(request, by_design, model, x):
    """A metamodel of each kind on each design, with places that the runs fill."""
    if request.param == "mixed":
        return model, x
    other = by_design[request.param][type(model.predictor)]
    return other, other.runs.region.sample(len(NEW))


@pytest.mark.parametrize("index", [0, 1])
def test_slopes_are_the_differences_of_values(anywhere, index):
    predictor, x = anywhere[0].predictor, anywhere[1]
    step = 1e-4 * x * np.eye(x.shape[1])[index]
    differences = (predictor.values(x + step) - predictor.values(x - step)) / (2 * step[:, index])
    assert_allclose(predictor.slopes(x, index), differences, rtol=1e-4, atol=1e-4)


def test_the_minimum_is_what_optimise_finds(anywhere):
    model, x = anywhere
    least, best = model.minimum().estimate, mm.optimise(minimise=model)
    assert least.iloc[:-1].to_dict() == pytest.approx(best.inputs)
    assert least.iloc[-1] <= model.predictor.values(x).min()
    if "size" in least:
        assert 0.7 < least["size"] < 1.4
    if "a" in least:
        assert least.iloc[:3].tolist() == pytest.approx([0.4, 0.6, 0], abs=0.1)


def test_uncertainty_is_that_of_a_sum_of_terms(anywhere):
    model, x = anywhere
    of, other = model.predictor.uncertainty, x[::-1]
    one = of((x, 1.0))
    assert one.stderr.shape == one.df.shape == (len(NEW),)
    assert (one.stderr > 0).all() and (one.stderr < 2 * NOISE).all() and (one.df >= 1).all()
    assert_allclose(of((x, -3.0)).stderr, 3 * one.stderr)
    assert_allclose(of((x, 0.25), (x, np.full(len(NEW), 0.75))).stderr, one.stderr, rtol=1e-6)
    assert_allclose(of((x, 1.0), (x, -1.0)).stderr, 0, atol=1e-5)
    assert_allclose(of((x[5:6], 1.0)).stderr, one.stderr[5:6], rtol=1e-6)
    assert (of((x, 1.0), (other, -1.0)).stderr <= 1.05 * (one.stderr + one.stderr[::-1])).all()


def test_draws_agree_with_the_standard_errors(anywhere):
    predictor, x = anywhere[0].predictor, anywhere[1]
    draws = predictor.draws(x, 4000, np.random.default_rng(1))
    assert draws.shape == (4000, len(NEW))
    assert_array_equal(draws, predictor.draws(x, 4000, np.random.default_rng(1)))
    # They follow Student's t. Differences between neighbours show whether they are joint.
    for drawn, error in [
        (draws, predictor.uncertainty((x, 1.0))),
        (draws[:, 8:] - draws[:, :-8], predictor.uncertainty((x[8:], 1.0), (x[:-8], -1.0))),
    ]:
        ratio = np.sqrt(np.mean(drawn**2, axis=0) * (error.df - 2) / error.df) / error.stderr
        assert 0.85 < np.median(ratio) < 1.15 and ratio.min() > 0.6 and ratio.max() < 1.3


def test_the_noise_of_a_run(model, x):
    assert_allclose(np.sqrt(model.predictor.run_noise(x).variance), NOISE, rtol=0.3)


def test_bands_nest_and_hold_what_they_claim(model):
    point, whole, run = (model.band(NEW, kind=k) for k in ("pointwise", "simultaneous", "new_run"))
    assert list(point) == [*NEW, "prediction", "stderr", "lower", "upper"]
    assert point.rule.tolist() == NEW.rule.tolist()
    for wider in (whole, run, model.band(NEW, 0.99)):
        assert_array_equal(wider.prediction, model.predict(NEW))
        assert (wider.lower <= point.lower).all() and (wider.upper >= point.upper).all()
        assert (wider.upper - wider.lower).mean() > 1.1 * (point.upper - point.lower).mean()
    assert holds(model.band(NEW, 0.999, "simultaneous"), true_at(NEW))
    fresh = simulated(NEW, 100, seed=1).cost.to_numpy().reshape(100, -1)
    assert 0.92 < np.mean((run.lower.to_numpy() < fresh) & (fresh < run.upper.to_numpy())) < 0.99


def test_slope_and_elasticity(model):
    exact = NEW.rule.map(RULES) * (1 - 4 / NEW.speed**2)
    slope, elasticity = model.slope(NEW, "speed", 0.999), model.elasticity(NEW, "speed", 0.999)
    assert holds(slope, exact) and holds(elasticity, exact * NEW.speed / true_at(NEW))
    assert slope.stderr.median() < 0.2
    assert_allclose(elasticity.elasticity, slope.slope * NEW.speed / model(NEW))
    with pytest.raises(mm.InputError, match="rule is a category"):
        model.slope(NEW, "rule")


def test_solve(model):
    hold, target = {"servers": 2, "rule": SHORT}, 6 + 1.25 + 4 / 1.25
    found = model.solve(target, 0.999, hold=hold)
    assert holds(found, [1.25, 3.2]) and (found.upper - found.lower < 0.8).all()
    assert_allclose([model(hold | {"speed": each}) for each in found.x], target)
    assert model.solve(5, hold=hold).empty


def test_extremes_are_whole_and_labelled(model):
    least, most = model.minimum(0.999), model.maximum(0.999, hold={"servers": 2, "speed": 3})
    assert least.estimate[["servers", "rule"]].tolist() == [3, SHORT]
    assert holds(least.loc[["speed", "cost"]], [2, 7 + 8 / 3])
    assert least.upper.speed - least.lower.speed < 1
    assert least.estimate.cost <= model(table(np.linspace(1, 4, 301), range(1, 6))).min() + 1e-9
    assert most.estimate.rule == '"first" in' and holds(most.loc["cost"], 12.5)


def test_sensitivity(model):
    grid = true_at(table(1 + 3 * (np.arange(200) + 0.5) / 200, range(1, 6))).reshape(200, 5, 2)
    main = [grid.mean(axis=others).var() for others in [(1, 2), (0, 2), (0, 1)]] / grid.var()
    total = [grid.var(axis=own).mean() for own in range(3)] / grid.var()
    found = model.sensitivity(0.999)
    assert found.index.tolist() == list(NEW)
    for name, exact in [("main", main), ("total", total)]:
        lower, upper = found[f"{name}_lower"], found[f"{name}_upper"]
        assert holds({"lower": lower, "upper": upper}, exact) and (upper - lower < 0.1).all()


def test_optimise(model):
    """With two servers and the better rule, the cost is 10.45 at a speed of 3.2."""
    limits = [(model, None, 10.45), ("servers", None, 2)]
    best = mm.optimise(maximise="speed", subject_to=limits)
    assert best.inputs == {"speed": pytest.approx(3.2, abs=0.15), "servers": 2, "rule": SHORT}
    sure = mm.optimise(maximise="speed", subject_to=limits, chance=0.99)
    assert sure.inputs["speed"] < best.inputs["speed"]
    assert [each.limits.chance.iloc[0] for each in (best, sure)] == pytest.approx([0.5, 0.99], 1e-3)


def test_the_region_is_known(model):
    with pytest.warns(mm.MetamodelWarning, match="extrapolation"):
        model.band(NEW.assign(speed=4.5))
    with pytest.raises(mm.InputError, match="Its levels are"):
        model.predict(NEW.assign(rule="last in"))


def answers(model, x):
    return [
        *(model.band(NEW, kind=kind) for kind in ("pointwise", "simultaneous", "new_run")),
        model.slope(NEW, "speed"),
        model.minimum(hold={"servers": 2, "rule": SHORT}),
        pd.DataFrame(model.predictor.draws(x, 10, np.random.default_rng(0))),
    ]


def test_a_saved_or_pickled_copy_gives_the_same_answers(model, x, tmp_path):
    expected = answers(model, x)
    for copy in (mm.load(model.save(tmp_path / "model.json")), pickle.loads(pickle.dumps(model))):
        assert type(copy.predictor) is type(model.predictor) and str(copy) == str(model)
        assert copy.accuracy.worst == pytest.approx(model.accuracy.worst, rel=1e-9)
        for found, wanted in zip(answers(copy, x), expected, strict=True):
            assert_frame_equal(found, wanted, rtol=1e-9)
