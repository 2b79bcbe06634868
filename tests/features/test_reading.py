"""Naming a feature, trials or a range, in every place where runs come from."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metamodel as mm

pytestmark = pytest.mark.filterwarnings("error::curves.errors.MetamodelWarning")


@pytest.fixture
def frame(rng):
    load = np.repeat([1.0, 2, 3, 4], 20)
    wait = rng.exponential(load)
    columns = {"load": load, "wait": wait, "due": rng.uniform(1, 3, 80), "late": wait > 2}
    return pd.DataFrame(columns).assign(outcome=np.where(wait > 2, "too late", "fine"))


def as_file(frame):
    return io.StringIO(frame.to_csv(index=False))


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("chance(wait > 2)", "wait > 2"),
        ("Chance( WAIT<=1.5e0 )", "wait <= 1.5"),
        ("chance(2 < wait)", "wait > 2"),
        ("chance(1 < wait ≤ 3)", "1 < wait <= 3"),
        ("chance(wait > due)", "wait > due"),
        ("chance(`wait` >= -1e-3)", "wait > -1"),
        ("chance(late)", "wait > 2"),
        ("chance(late == false)", "wait <= 2"),
        ("chance(outcome == 'too late')", "wait > 2"),
        ('chance(outcome != "too late")', "wait <= 2"),
    ],
)
def test_a_chance_is_the_share_of_runs_in_which_it_holds(frame, text, holds):
    runs = mm.read(as_file(frame), x="load", y=text)
    assert runs.mean == pytest.approx(frame.eval(holds).groupby(frame.load).mean())
    assert (runs.y_name, runs.y_range, runs.n_runs) == (text, (0, 1), 80)


@pytest.mark.parametrize(("text", "share"), [("p90", 0.9), ("P 12.5", 0.125), ("median", 0.5)])
def test_a_percentile_is_hazens(frame, text, share):
    runs = mm.read(frame.sample(frac=1, random_state=1), x="load", y=f"{text}(wait)")
    table = frame.wait.to_numpy().reshape(4, 20)
    assert runs.mean == pytest.approx(np.quantile(table, share, axis=1, method="hazen"))
    half = runs.subset(runs.inputs[runs.point, 0] < 3)
    assert half.mean == pytest.approx(runs.mean[:2])


@pytest.mark.filterwarnings("ignore:.*wild value")
@pytest.mark.parametrize("count", [20, 200])
@pytest.mark.parametrize("noise", [stats.norm(5), stats.expon(), stats.uniform(), stats.t(6)])
@pytest.mark.parametrize("text", ["p90", "median", "sd"])
def test_estimates_have_little_bias_and_about_the_stated_error(rng, text, noise, count):
    frame = pd.DataFrame({"x": np.arange(600).repeat(count)})
    frame["y"] = noise.rvs(len(frame), random_state=rng)
    runs = mm.Experiment.from_frame(frame, y=f"{text}(y)")
    truth = {"p90": noise.ppf(0.9), "median": noise.median(), "sd": noise.std()}[text]
    assert abs(runs.mean.mean() - truth) < 0.3 * runs.mean.std()
    assert 0.8 < np.sqrt(np.mean(runs.sd**2) / count) / runs.mean.std() < 1.5


def test_a_column_of_that_name_wins(frame):
    runs = mm.read(frame.assign(p90_wait=frame.load * 2 + frame.due), x="load", y="p90(wait)")
    assert (runs.y_name, runs.feature.kind) == ("p90_wait", "mean")
    assert "not worked out from the runs" in runs.notes[0]
    assert mm.read(frame.assign(**{"p100(a)": frame.due}), x="load", y="p100(a)").n_runs == 80


def test_a_wide_table_and_a_title_above_the_header(frame):
    wide = pd.DataFrame(frame.wait.to_numpy().reshape(4, 20)).add_prefix("wait_")
    wanted = mm.read(frame, x="load", y="p90(wait)").mean
    assert mm.read(wide.assign(load=[1, 2, 3, 4]), x="load", y="p90(wait)").mean == pytest.approx(
        wanted
    )
    titled = io.StringIO("Waits of week 3\n\n" + frame.to_csv(index=False))
    assert mm.read(titled, x="load", y="p90(wait)").mean == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "p100(wait)"}, "between 0 and 100"),
        ({"y": "p0(wait)"}, "between 0 and 100"),
        ({"y": "sd()"}, "needs a name"),
        ({"y": "p90(wiat)"}, "no column 'wiat' .for p90.wiat.*'wait'"),
        ({"y": "chance(wait > dew)"}, "no column 'dew'"),
        ({"y": "chance(wait >)"}, "Write a comparison"),
        ({"y": "chance(1 > 0)"}, "Write a comparison"),
        ({"y": "chance(__import__('os'))"}, "no column"),
        ({"y": "chance(wait)"}, "needs 0 and 1.* in row 2"),
        ({"y": "chance(outcome == 'lat')"}, "No row .* 'lat'"),
        ({"y": "chance(outcome > 'a')"}, "only by == or !="),
        ({"y": "p99(wait)"}, "needs at least 100 runs at a design point.*320 more runs"),
        ({"y": "p90(wait)", "trials": 5}, "takes no --trials"),
        ({"y": "wait", "y_range": (0, 1)}, "from 0 to 1, but it is .* in row 3"),
        ({"y": "chance(late)", "y_range": (0, 0.2)}, "at load = 1 in rows 2, 3"),
        ({"y": "wait", "y_range": (1, 0)}, "must be below"),
        ({"y": "wait", "y_range": 1}, r"must be \(low, high\)"),
        ({"y": "wait", "trials": 50}, "whole count of successes.* row 2"),
    ],
)
def test_bad_requests_name_their_cause(frame, options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.read(as_file(frame), x="load", **options)


def test_a_few_short_points_draw_a_warning(frame):
    with pytest.warns(mm.MetamodelWarning, match="at least 10 runs.*load = 1 with 6"):
        mm.read(frame[14:], x="load", y="p90(wait)")


def test_a_summary_has_no_percentile():
    with pytest.raises(mm.InputError, match="needs the single runs"):
        mm.read(io.StringIO("x,wait_mean,wait_sd,n\n1,2,1,9\n2,3,1,9"), y="p90(wait)")


DOSES = "dose,dead,total\n1,0,20\n2,3,20\n2,5,30\n4,19,20\n"


def test_trials_are_counted():
    for runs in (
        mm.read(io.StringIO(DOSES), x="dose", y="dead", trials="total"),
        mm.read(io.StringIO(DOSES.replace("dead", "successes"))),
        mm.Experiment([1, 2, 2, 4], [0, 3, 5, 19], trials=[20, 20, 30, 20]),
    ):
        assert (runs.mean.tolist(), runs.count.tolist()) == ([0, 0.16, 0.95], [20, 50, 20])
        assert (runs.n_runs, runs.y_range) == (90, (0, 1))
    assert runs.subset(runs.trials == 20).count.tolist() == [20, 20, 20]
    assert mm.read(io.StringIO(DOSES), x="dose", y="dead", trials=40).n_runs == 160


def test_likely_trials_are_pointed_out_but_not_used():
    with pytest.warns(mm.MetamodelWarning, match="'total' is not used.*trials="):
        assert mm.read(io.StringIO(DOSES), x="dose", y="dead").mean[-1] == 19


@pytest.mark.parametrize(
    ("row", "message"),
    [("5,21,20", "more successes than trials"), ("5,-1,20", "whole count"), ("5,1,2.5", "whole")],
)
def test_impossible_counts_name_their_row(row, message):
    with pytest.raises(mm.InputError, match=f"{message}.* row 6"):
        mm.read(io.StringIO(DOSES + row), x="dose", y="dead", trials="total")


FEATURES = {
    "p90(wait)": lambda t: np.quantile(t, 0.9, axis=-1),
    "sd(wait)": lambda t: t.std(axis=-1, ddof=1),
    "chance(wait > 2)": lambda t: (t > 2).mean(axis=-1),
}


@pytest.mark.parametrize("text", FEATURES)
@pytest.mark.parametrize("counter", ["step", "customer", "agent", None])
def test_a_feature_of_a_trace_is_taken_within_each_run(rng, text, counter):
    waits = rng.exponential(2, (3, 4, 50))
    load, replication, step = np.indices(waits.shape).reshape(3, -1)
    frame = pd.DataFrame({"load": load, "replication": replication, "wait": waits.ravel()})
    frame, cut = (frame.assign(**{counter: step}) if counter else frame), 10 * (counter == "step")
    runs = mm.read(frame, x="load", y=text, warmup=cut or None)
    assert runs.y == pytest.approx(FEATURES[text](waits[..., cut:]).ravel())
    assert mm.fit(runs, "linear").estimator != "binomial"
    if counter == "step":
        last = mm.read(frame, x="load", y="chance(wait > 2)", steps="last")
        assert last.mean == pytest.approx((waits[..., -1] > 2).mean(axis=1))
        with pytest.raises(mm.InputError, match=r"needs at least 100 .* has 50"):
            mm.read(frame, x="load", y="p99(wait)")


def test_an_input_that_was_not_selected_does_not_make_traces(rng):
    load, servers, replication = np.indices((3, 4, 5)).reshape(3, -1)
    columns = {"load": load, "servers": servers, "replication": replication}
    frame = pd.DataFrame(columns).assign(wait=rng.random(60))
    with pytest.warns(mm.MetamodelWarning, match="'servers'.* is not selected"):
        assert mm.read(frame, x="load", y="median(wait)").n_runs == 60


def traced(x, rng):
    wait = rng.exponential(x, 60)
    return {"wait": wait, "longest": wait.max()}


@pytest.mark.parametrize("text", FEATURES)
@pytest.mark.parametrize("batches", [None, 2])
def test_a_simulator_and_its_store_give_the_same_features(tmp_path, text, batches):
    seen = []

    def model(x, rng):
        seen.append(found := traced(x, rng))
        return found

    options = {"seed": 1, "warmup": 20, "store": tmp_path / "runs.sqlite", "batches": batches}
    runs = mm.simulate(model, [1, 2, 3], replications=2, response=text, **options)
    kept = np.array([each["wait"][20:] for each in seen]).reshape(6, batches or 1, -1)
    assert sorted(runs.y) == pytest.approx(sorted(FEATURES[text](kept).ravel()))
    stored = mm.read(options["store"], y=text)
    assert (stored.y_name, stored.feature) == (text, runs.feature)
    assert stored.mean == pytest.approx(runs.mean)


def test_a_simulators_numbers_give_a_feature_across_runs():
    options = {"replications": 10, "seed": 1}
    plain = mm.simulate(traced, [1, 2], response="longest", **options).y.reshape(2, 10)
    late = mm.simulate(traced, [1, 2], response="chance(longest > 5)", **options)
    assert late.mean == pytest.approx((plain > 5).mean(axis=1))
    lone = mm.simulate(
        lambda x, rng: traced(x, rng)["longest"], [1, 2], response="median(y)", **options
    )
    assert lone.mean == pytest.approx(np.median(plain, axis=1))
    with pytest.raises(mm.InputError, match="no output 'lnogest'"):
        mm.simulate(traced, [1, 2], response="p90(lnogest)", **options)
    with pytest.warns(mm.MetamodelWarning, match="taken to be what the model returns"):
        own = mm.simulate(lambda x, rng: x + rng.random(), [1, 2], response="p90(wait)", **options)
    assert own.feature.kind == "mean"


def outbreaks(rng, count):
    contacts = np.linspace(1.3, 4, 12)[:, None]
    final = 1000 * (1 - np.exp(-1.6 * (contacts - 1))) + rng.normal(0, 25, (12, count))
    dies = rng.random((12, count)) < 1 / contacts
    return contacts.ravel(), np.where(dies, rng.geometric(0.4, dies.shape), final.round())


@pytest.mark.parametrize("count", [10, 100])
def test_two_kinds_of_outcome_are_named_with_the_chance_to_ask_for(rng, count):
    contacts, sizes = outbreaks(rng, count)
    with pytest.warns(mm.MetamodelWarning) as caught:
        mm.Experiment(contacts, sizes, y_name="size")
    (told,) = (str(each.message) for each in caught)
    assert "two groups" in told and "wild" not in told
    frame = pd.DataFrame({"contacts": contacts.repeat(count), "size": sizes.ravel()})
    assert mm.read(frame, y=told.split('"')[1]).mean == pytest.approx((sizes > 60).mean(axis=1))


def test_a_wild_value_is_still_named_among_two_groups(rng):
    contacts, sizes = outbreaks(rng, 30)
    sizes[3, 4] = -9999
    with pytest.warns(mm.MetamodelWarning) as caught:
        mm.Experiment(contacts, sizes)
    assert ["1 wild value" in str(each.message) for each in caught] == [False, True]


@pytest.mark.filterwarnings("ignore:.*(wild value|like copies)")
@pytest.mark.parametrize(
    "noise", [stats.norm(), stats.expon(), stats.lognorm(1.5), stats.poisson(0.4)]
)
def test_one_kind_of_outcome_is_not_called_two(rng, noise):
    for points, count in [(6, 5), (12, 10), (60, 5), (40, 30)] * 10:
        mm.Experiment(np.arange(points), noise.rvs((points, count), random_state=rng))
