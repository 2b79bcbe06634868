"""Each kind of response goes through the same questions, files and commands as a mean does."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metamodel as mm
from tests.cli.conftest import command, parser_of  # noqa: F401
from tests.formulas import languages

pytestmark = pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")
FAR = pd.DataFrame({"a": [-3, -0.5, 0, 0.5, 1, 1.5, 4], "b": [4, -1, 0, 0.5, 1, 2, -3]})
INSIDE = pd.DataFrame(np.random.default_rng(1).uniform(0.05, 0.95, (300, 2)), columns=["a", "b"])


def waits(x):
    return stats.gamma(2, scale=(0.2 + 4 * x.a**2) * (1 + x.b))


def shortages(x):
    return 40 * (x.a - 0.5).clip(0) * (1 + x.b)


def power(x):
    return stats.norm.cdf(7 * x.a * (1 + x.b) - 2)


@cache
def frame():
    rng = np.random.default_rng(0)
    x = mm.design({"a": (0, 1), "b": (0, 1)}, 24, replications=20)
    return x.assign(
        wait=waits(x).rvs(random_state=rng),
        short=rng.poisson(shortages(x)),
        power=rng.binomial(200, power(x)) / 200,
    )


# The options of reading, the truth, and the most that the response can be.
KINDS = {
    "chance": ({"y": "chance(wait > 6)"}, lambda x: waits(x).sf(6), 1),
    "count": ({"y": "short"}, shortages, np.inf),
    "share": ({"y": "power", "y_range": (0, 1)}, power, 1),
    "percentile": ({"y": "p90(wait)", "y_range": (0, None)}, lambda x: waits(x).ppf(0.9), np.inf),
    "spread": ({"y": "sd(wait)"}, lambda x: waits(x).std(), np.inf),
}


@cache
def ranked(kind):
    return mm.compare(mm.read(frame(), x=["a", "b"], **KINDS[kind][0]))


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_near_the_truth_keeps_to_what_is_possible_and_can_be_kept(kind, tmp_path, rng):
    ranking, (_, truth, most) = ranked(kind), KINDS[kind]
    x, wanted = pd.concat([INSIDE, FAR]), np.asarray(truth(INSIDE))

    def possible(values):
        return bool(np.all((np.asarray(values) >= 0) & (np.asarray(values) <= most)))

    for metamodel in (ranking.best, ranking.surface):
        band = metamodel.band(INSIDE)
        # One experiment says little of coverage, which the benchmarks measure.
        error = np.sqrt(np.mean((band.prediction - wanted) ** 2))
        assert error < 0.1 * np.ptp(wanted)
        assert 0.2 < error / np.sqrt(np.mean(band.stderr**2)) < 2.5
        for name in ["pointwise", "simultaneous", *["new_run"] * ranking.runs.feature.averages]:
            assert possible(metamodel.band(x, kind=name).iloc[:, [2, 4, 5]].dropna())
        places = INSIDE.to_numpy()[:50]
        drawn = metamodel.predictor.draws(places, 50, rng) + metamodel.predictor.values(places)
        assert possible(drawn.round(12))
        assert possible([metamodel.minimum().iloc[-1], metamodel.maximum().iloc[-1]])
        assert metamodel.sensitivity().main.idxmax() == "a"
        target = float(
            np.mean(truth(pd.DataFrame({"a": [0.6 - 0.4 * (kind == "share")], "b": 0.5})))
        )
        solved = metamodel.solve(target, 0.999, hold={"b": 0.5}).iloc[0]
        assert solved.lower < 0.6 - 0.4 * (kind == "share") < solved.upper
        for again in (
            mm.load(metamodel.save(tmp_path / "m.json")),
            pickle.loads(pickle.dumps(metamodel)),
        ):
            pd.testing.assert_frame_equal(again.band(x), metamodel.band(x), rtol=1e-7)
            assert again.runs.digest() == ranking.runs.digest()
    predicted = ranking.best(FAR)
    text = ranking.best.formula(inputs={"a": "a", "b": "b"})
    for row, value in zip(FAR.to_dict("records"), predicted, strict=True):
        if not np.isnan(value):
            assert languages.python(text, **row) == pytest.approx(value, abs=1e-9)
    assert len(ranking.next_runs(40)) == 40 and ranking.validation.double_cv is not None


def test_a_range_that_was_not_asked_for_is_told_and_spares_named_curves():
    runs = ranked("count").runs
    assert "never negative and reaches zero" in ranked("count").surface.notes[0]
    assert (
        mm.fit(runs, "first_order")([0, 0]) < 0 and mm.compare(runs, "first_order").best([0, 0]) < 0
    )
    assert mm.fit(runs, "first_order", y_range=(0, None))([0, 0]) == 0
    shares = mm.read(frame(), x=["a", "b"], y="power")
    assert any(
        "y_range=(0, 1)" in note
        for note in mm.compare(shares, extra="a*b + c", families=[]).best.notes
    )
    with pytest.raises(mm.InputError, match=r"short is at most 3, but it is .* in row"):
        mm.compare(runs, y_range=(None, 3))


def test_two_percentiles_do_not_cross():
    x = pd.concat([INSIDE, FAR[1:-1]])
    lower = mm.surface(mm.read(frame(), x=["a", "b"], y="p89(wait)", y_range=(0, None)))
    gaps = ranked("percentile").surface(x) - lower(x)
    assert gaps.min() >= 0 and np.median(gaps) > 0


def test_a_percentile_has_no_band_for_one_more_run():
    with pytest.raises(mm.InputError, match="90th percentile over many runs"):
        mm.fit(mm.read(frame(), x=["a", "b"], y="p90(wait)"), "first_order").band(
            [0, 0], kind="new_run"
        )


@pytest.mark.parametrize(
    ("noise", "count"), [(stats.expon(), 40), (stats.lognorm(0.6), 1), (stats.skewnorm(-8, 10), 40)]
)
def test_one_more_run_is_missed_as_often_on_each_side(rng, noise, count):
    x = np.linspace(1, 3, 1200 // count)
    runs = mm.Experiment(x, x[:, None] * noise.rvs((len(x), count), random_state=rng))
    ends = mm.fit(runs, "a*x").band(x, kind="new_run")
    assert noise.cdf(ends.lower / x).mean() == pytest.approx(0.025, abs=0.015)
    assert noise.sf(ends.upper / x).mean() == pytest.approx(0.025, abs=0.015)


STUDY = """version = 1
data = { file = "waits.csv", x = ["a", "b"] }
[[response]]
y = "chance(wait > 6)"
candidates = "logit"
[[response]]
y = "short"
y_range = [0, inf]
candidates = "interactions"
[optimise]
maximise = "a + b/10"
subject_to = ["chance(wait>6) <= 0.1", "short <= 5"]
"""


def test_the_command_and_a_study_file(command):  # noqa: F811
    frame().to_csv("waits.csv", index=False)
    Path("study.toml").write_text(STUDY)
    (best,) = command("optimise study.toml --json").json["best_settings"]
    assert best["feasible"] and best["limits"][0]["estimate"] == pytest.approx(0.1)
    assert command(
        "next waits.csv --x a --x b --y p90(wait) --runs 20 --curve first_order"
    ).out.startswith("a,b,replication,wait,")
    line = (
        "fit waits.csv --x a --x b --y power --curve first_order --y-range 0:1 --save f.json --json"
    )
    assert command(line).json["y_range"] == [0, 1]
    assert command("predict f.json --at 1,1 --json").json["predictions"][0]["prediction"] == 1
    Path("doses.csv").write_text("dose,dead,total\n1,1,20\n2,6,20\n3,13,20\n4,19,20\n")
    found = command("fit doses.csv --y dead --trials total --curve logit --json").json
    assert (found["estimator"], found["data"]["runs"]) == ("binomial", 80)
    assert "percentage points" in found["accuracy"]["summary"]
    assert "--y-range takes LOW:HIGH" in command("fit doses.csv --curve logit --y-range 1").err


@pytest.mark.parametrize(
    ("response", "curve", "truth", "allowed"),
    [
        ("chance(y > 4)", "exp(-a/x)", lambda x: np.exp(-4 / x), 0.15),
        ("p90(y)", "a*x", lambda x: np.log(10) * x, 1.5),
    ],
)
def test_the_loop_reaches_a_tolerance(response, curve, truth, allowed):
    options = {"response": response, "candidates": curve, "absolute_tolerance": allowed, "seed": 1}
    outcome = mm.run(lambda x, rng: rng.exponential(x), (0.5, 2), budget=6000, **options)
    x = np.linspace(0.5, 2, 9)
    assert outcome.stopped == "verdict" and outcome.confirmation.passed
    assert np.abs(outcome.ranking.best(x) - truth(x)).max() < allowed


def test_the_loop_says_what_its_pilot_lacks():
    options = {"absolute_tolerance": 0.1, "budget": 200, "seed": 1}
    with pytest.raises(mm.InputError, match="99th percentile takes 700: 100 at each"):
        mm.run(lambda x, rng: rng.random(), (0, 1), response="p99(y)", **options)
    with pytest.raises(mm.InputError, match="is 0 in all 196 runs"):
        mm.run(lambda x, rng: rng.random(), (0, 1), response="chance(y > 2)", **options)


@pytest.mark.parametrize(
    ("name", "predictions", "errors"),
    [
        ("chance_fit", [0.0193127567, 0.622777139, 0.975909879], [0.0149756, 0.0662281, 0.0172162]),
        (
            "chance_surface",
            [0.0191810535, 0.627945785, 0.962597415],
            [0.0178787, 0.0864889, 0.0375068],
        ),
        ("count_fit", [0.0, 6.92003828, 27.1078544], [0.0, 0.47594, 1.06301]),
        ("percentile_surface", [1.2009574, 8.56663874, 25.0066249], [0.206978, 0.981245, 4.54254]),
    ],
)
def test_files_of_version_4_open_whole(name, predictions, errors):
    saved = mm.load(Path(__file__).with_name(f"{name}_format_4.json"))
    band = saved.band({"a": [0.1, 0.6, 0.9], "b": [0.2, 0.5, 0.9]})
    np.testing.assert_allclose(band.prediction, predictions, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(band.stderr, errors, rtol=1e-4)
