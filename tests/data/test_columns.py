"""Roles, layouts, and the traps that would corrupt the statistics in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from metamodel import InputError, MetamodelWarning, read_groups


def csv(frame):
    return frame.to_csv(index=False)


@pytest.fixture
def crossed(long):
    """The same design at two numbers of servers."""
    slow = long.assign(wait=long["wait"] + 50)
    return pd.concat([slow.assign(servers=1), long.assign(servers=2)], ignore_index=True)


def test_guesses_are_told(parse, long):
    assert parse(csv(long)).notes == (
        "Took 'load' as the input, 'wait' as the response and 'replication' as the replication "
        "label.",
    )
    assert parse(csv(long), x="load", y="wait", replication="replication").notes == ()


def test_the_column_with_repeated_levels_is_the_input(parse, long):
    assert parse(long[["wait", "load"]]).x_names == ("load",)
    assert parse("dose,died\n1,0\n2,0\n3,0\n4,1\n5,1\n6,1\n").x_names == ("dose",)


def test_an_unsafe_guess_lists_columns_and_flags(parse, long):
    with pytest.raises(InputError, match=r"--x NAME and --y NAME.*'wait' and 'cost'"):
        parse(long.assign(cost=long["wait"] ** 2))


def test_names_match_in_any_case_spacing_or_unit(parse):
    text = "Arrival Rate (1/h),time_in_system,R,r\n1,2,3,4\n2,3,5,7\n"
    runs = parse(text, x="arrival-rate", y="Time In System")
    assert (runs.x_names, runs.y_name) == (("Arrival Rate (1/h)",), "time_in_system")
    assert parse(text, x="R", y="r").y.tolist() == [4, 7]
    with pytest.raises(InputError, match="Did you mean 'time_in_system'"):
        parse(text, x="R", y="time_in_sistem")


def test_names_stay_text(parse):
    runs = parse("=cmd(),<b>$[red]\x1b\n1,2\n2,3\n")
    assert (runs.x_names, runs.y_name) == (("=cmd()",), "<b>$[red]")


def test_sigma(parse):
    assert parse("x,y,sigma\n1,2,0.1\n2,3,0.2\n").sigma.tolist() == [0.1, 0.2]
    assert parse("x,y\n1,2\n2,3\n", sigma="0.5").sigma.tolist() == [0.5, 0.5]
    assert parse("x,sigma,y\n1,0.1,2\n2,0.2,3\n").sigma is None


def test_controls_are_centred_on_numbers_or_columns(parse, long):
    frame = long.assign(a=long["load"] + 0.25, b=7.0)
    runs = parse(frame, controls=["A", "b"], control_means={"a": "load", "B": 5}, x="load")
    assert_allclose(runs.controls, [[0.25, 2]] * 12)


def test_a_control_far_from_zero_needs_its_mean(parse):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.arange(30), "y": rng.random(30), "c": 5 + rng.random(30)})
    assert "--control c=MEAN" in parse(frame, controls="c").warnings[0]


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "#DIV/0!", "#N/A", "-inf", "null", "-", "1e999"])
def test_missing_cells_are_left_out_with_their_rows(parse, cell):
    runs = parse(f"Title\n\ny,x\n1,1\n{cell},1\n\n3,2\n{cell},3\n")
    assert_array_equal(runs.rows, [4, 7])
    assert "2 runs" in runs.warnings[0]
    assert "rows 5 and 8" in runs.warnings[0]
    assert runs.warnings[1] == "No run is left at x = 3."


@pytest.mark.parametrize("row", ["Total,,99", "1.0,Mean,99", "1.0,,99", ",,99", "1.0 Average,,99"])
def test_a_summary_row_is_not_a_run(parse, long, row):
    runs = parse(csv(long) + row + "\n")
    assert runs.n_runs == 12
    assert "row 14" in runs.warnings[0]


def test_a_policy_may_be_called_max(parse):
    text = "policy,x,y\nmax,1,2\nmax,2,3\nrandom,1,4\nrandom,2,5\n"
    assert parse(text, where={"policy": "max"}).y.tolist() == [2, 3]


def test_merged_cells_are_filled_down(parse, long):
    merged = long.assign(load=long["load"].where(long["replication"] == 1))
    assert parse(csv(merged)).digest() == parse(long).digest()


def test_gaps_in_a_response_are_never_filled(parse):
    assert parse("wait,load\n1,1\n,1\n3,2\n,2\n", x="load").y.tolist() == [1, 3]


def test_copies_are_not_replications(parse, long):
    runs = parse(csv(pd.concat([long, long[:3]])))
    assert runs.digest() == parse(long).digest()
    assert "rows 14, 15 and 16" in runs.warnings[0]


def test_equal_values_with_no_labels_are_runs(parse):
    assert parse("x,y\n1,0\n1,0\n1,1\n2,1\n2,1\n").count.tolist() == [3, 2]


def test_a_unique_run_number_is_no_label(parse, long):
    assert parse(long.drop(columns="replication").assign(run=range(12))).replication is None


def test_a_fixed_seed_is_noticed(parse, long):
    assert "seed was probably fixed" in parse(long.assign(wait=long["load"] * 2)).warnings[0]


@pytest.mark.parametrize(
    "arrange",
    [
        lambda f: f,
        lambda f: f.sample(frac=1, random_state=0),
        lambda f: f.drop(columns="replication"),
        lambda f: f.drop(index=[0, 7, 20]),
        lambda f: f.assign(replication=range(24)),
        lambda f: f.assign(servers=f["servers"].map({1: "one", 2: "two"})),
        lambda f: f[f["replication"] == 1][["load", "servers", "wait"]],
    ],
)
def test_an_unselected_input_is_named(parse, crossed, arrange):
    frame = arrange(crossed)
    runs = parse(frame, x="load", y="wait")
    (warning,) = runs.warnings
    assert "--where servers=" in warning
    assert "--by servers" in warning
    assert runs.n_runs == len(frame)


@pytest.mark.parametrize("labelled", [True, False])
def test_other_outputs_are_not_taken_for_inputs(parse, labelled):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"x": np.repeat(np.arange(8), 10), "rep": np.tile(np.arange(10), 8)})
    frame = frame.assign(
        y=rng.random(80),
        other=rng.random(80),
        failed=rng.integers(2, size=80),
        queue=rng.poisson(3, 80),
        common=np.tile(rng.random(10), 8),
    )
    assert parse(frame if labelled else frame.drop(columns="rep"), x="x", y="y").warnings == ()


def test_the_three_remedies_for_an_unselected_input(parse, crossed, long):
    assert parse(crossed, where={"Servers": "2.0"}).digest() == parse(long).digest()
    assert parse(crossed, x=["load", "servers"], y="wait").n_points == 8
    groups = read_groups(crossed, "servers")
    assert list(groups) == ["1", "2"]
    assert_allclose(groups["1"].mean - groups["2"].mean, 50)
    with pytest.raises(InputError, match="Its values are '1' and '2'"):
        parse(crossed, where={"servers": 3})


def test_groups_keep_their_text_and_their_own_warnings(crossed):
    crossed["servers"] = crossed["servers"].map({1: "plan 10", 2: "plan 9"})
    crossed.loc[0, "wait"] = np.nan
    with pytest.warns(MetamodelWarning, match="row 1"):
        groups = read_groups(crossed, "servers")
    assert [(name, len(g.warnings)) for name, g in groups.items()] == [
        ("plan 9", 0),
        ("plan 10", 1),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "replication,0.5,2\n1,1,3\n2,2,4\n",
        ",0.5,2\n0,1,3\n1,2,4\n",
        "replication,0.5,2\n1,1,3\nreplication,0.5,2\n2,2,4\n",
        "load=0.5,load=2\n1,3\n2,4\n",
        "Run;0,5;2\nfirst;1;3\nsecond;2;4\nMean;1,5;3,5\n",
        "load,1,2\n0.5,1,2\n2,3,4\n",
        ",0,1\n0.5,1,2\n2,3,4\n",
        "load,Run 1,Run 2,Mean\n0.5,1,2,1.5\n2,3,4,3.5\n",
        "rep1,rep2,load\n1,2,0.5\n3,4,2\n",
        "load,wait_rep1,wait_rep2\n0.5,1,2\n2,3,4\n",
    ],
)
def test_wide_layouts(parse, text):
    runs = parse(text)
    assert runs.x.tolist() == [0.5, 2]
    assert runs.mean.tolist() == [1.5, 3.5]
    assert sorted(runs.replication) == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.5,2,3\n1,3,5\n2,4,6\n", {"layout": "point-columns"}),
        ("0.5,1,2\n2,3,4\n3,5,6\n", {"layout": "replication-columns"}),
        ("load,queue1,queue2\n0.5,1,2\n2,3,4\n3,5,6\n", {"layout": "replication-columns"}),
        ("load,queue1,queue2\n0.5,1,2\n2,3,4\n3,5,6\n", {"y": ["queue1", "queue2"]}),
        ("load,queue1,queue2\n0.5,1,2\n2,3,4\n3,5,6\n", {"y": "queue"}),
        ("load,17,42\n0.5,1,2\n2,3,4\n3,5,6\n", {"layout": "replication-columns"}),
    ],
)
def test_an_ambiguous_layout_needs_an_option(parse, text, options):
    with pytest.raises(InputError, match="--layout"):
        parse(text)
    runs = parse(text, **options)
    assert (runs.x.tolist(), runs.mean.tolist()) == ([0.5, 2, 3], [1.5, 3.5, 5.5])


def test_numbered_inputs_are_not_replications(parse):
    with pytest.raises(InputError, match="--x NAME"):
        parse("r1,r2,area\n1,2,9\n2,3,15\n3,5,50\n")


def test_text_in_a_wide_table_is_named_by_its_own_column(parse):
    with pytest.raises(InputError, match="row 3: column 'rep2'"):
        parse("x,rep1,rep2\n1,2,3\n2,3,oops\n3,4,5\n")
    with pytest.raises(InputError, match="row 2: column '1'"):
        parse("x,1,2,3\n5,bad,bad,3\n6,3,4,5\n7,4,5,6\n8,5,6,7\n")


@pytest.mark.parametrize(
    "save",
    [
        lambda s: s.to_csv(),
        lambda s: s.add_prefix("wait_").to_csv(),
        lambda s: pd.concat({"wait": s}, axis=1).to_csv(),
        lambda s: pd.concat({"wait": s}, axis=1),
        lambda s: s.set_axis(["Average", "Std. Dev.", "N"], axis=1).to_csv(),
        lambda s: s.assign(variance=s["std"] ** 2).drop(columns="std").to_csv(),
        lambda s: s.assign(se=s["std"] / 3**0.5).drop(columns="std").to_csv(),
    ],
)
def test_summaries(parse, long, save):
    summary = parse(save(long.groupby("load")["wait"].agg(["mean", "std", "count"])))
    assert summary.y is None
    for name in ("x", "mean", "sd", "count"):
        assert_allclose(getattr(summary, name), getattr(parse(long), name))


def test_the_output_of_describe_is_a_summary(parse, long):
    assert_allclose(parse(long.groupby("load")["wait"].describe().to_csv()).sd, parse(long).sd)


def test_runs_that_report_a_mean_are_no_summary(parse):
    text = "x,{},mean,sd,count\n1,1,5,2,900\n1,2,6,2,950\n2,3,7,3,910\n2,4,9,3,940\n"
    assert parse(text.format("run"), x="x", y="mean").n_runs == 4
    with pytest.raises(InputError, match=r"--layout summary.*--layout long"):
        parse(text.format("cost"), x="x", y="mean")
    with pytest.raises(InputError, match="count"):
        parse("x,mean,sd\n1,2,3\n2,3,4\n")
