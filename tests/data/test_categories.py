import pickle

import numpy as np
import pandas as pd
import pytest

from metamodel import Experiment, InputError, MetamodelWarning, read_groups

POLICIES = ["rule 10", "none", "rule 2"]


@pytest.fixture
def sweep():
    rows = [(n, p, r) for n in (1, 2) for p in POLICIES for r in (1, 2)]
    frame = pd.DataFrame(rows, columns=["servers", "policy", "rep"])
    return frame.assign(wait=np.arange(12) ** 1.5)


def test_labels_make_the_same_category_from_every_source(parse, sweep):
    x, names = sweep[["servers", "policy"]], ["servers", "policy"]
    columns = [x[name].tolist() for name in names]
    given = [x, x.astype({"policy": "category"}), x.to_dict("list"), x.to_numpy(), tuple(columns)]
    made = [
        Experiment(each, sweep.wait, replication=sweep.rep, x_names=names)
        for each in [*given, list(zip(*columns, strict=True))]
    ]
    made += [parse(sweep.to_csv(), x=names, y="wait"), Experiment.from_frame(sweep, x=names)]
    expected = sweep.groupby(names).wait.mean()
    for runs in [*made, pickle.loads(pickle.dumps(made[0]))]:
        assert runs.space.labels == ((), ("none", "rule 2", "rule 10"))
        assert runs.inputs[:3, 1].tolist() == [0, 1, 2]
        assert runs.mean[2] == pytest.approx(expected[1, "rule 10"])
        assert runs.where(1) == "servers = 1, policy = rule 2"
        assert "rule 10" in str(runs) and runs.digest() == made[0].digest()


def test_a_subset_keeps_the_kinds_and_the_digest_sees_the_labels(sweep):
    runs = Experiment.from_frame(sweep, x=["servers", "policy"], integers="Servers")
    part = runs.subset((sweep.policy != "none").to_numpy())
    assert (part.space.labels, part.space.integers) == (runs.space.labels, ("servers",))
    assert part.where(0) == "servers = 1, policy = rule 2"
    renamed = Experiment.from_frame(sweep.replace("none", "fifo"), x=["servers", "policy"])
    assert renamed.digest() != runs.digest()


def test_codes_are_labels_only_when_declared(parse):
    text = "rule,wait\n10,1\n10,2\n2.5,3\n2.5,4\n"
    assert parse(text).x.tolist() == [2.5, 10]
    runs = parse(text, x="rule", categorical="rule")
    assert runs.x.tolist() == [0, 1] and repr(runs.space.labels) == "((2.5, 10),)"
    summary = Experiment.from_summary([7, 3], [1, 2], 1, 5, categorical="x")
    assert summary.space.labels == ((3, 7),) and summary.mean.tolist() == [2, 1]
    assert Experiment(pd.Categorical([5, 5, 9, 9]), [1, 2, 3, 4]).x.tolist() == [5, 9]


@pytest.mark.parametrize("cells", [["TRUE", "false"], ["true", "true"]])
def test_true_is_one_as_it_always_was(parse, cells):
    text = "on,y\n" + "".join(f"{cell},{i}\n" for i, cell in enumerate(cells * 2))
    runs = parse(text, x="on")
    numbers = Experiment([cell != "false" for cell in cells * 2] * np.ones(4), range(4))
    assert runs.digest() == numbers.digest() and runs.space.labels == ((False, True),)
    assert runs.space.encode(0, [True, 0, "TRUE"]).tolist() == [1, 0, 1]


def test_a_label_with_no_usable_run_is_no_level(sweep):
    sweep.loc[(sweep.policy == "rule 2") & (sweep.servers == 1), "wait"] = np.nan
    with pytest.warns(MetamodelWarning) as told:
        groups = read_groups(sweep, "servers", x="policy")
    assert "No run is left at policy = rule 2." in [str(each.message) for each in told]
    assert groups["1"].space.labels == (("none", "rule 10"),) and groups["1"].x.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, 1, 2, "two"], {}, "'two'"),
        (["a1", "a2", "a3", "a4"], {}, "identifier"),
        ([1, 1, 2.5, 2.5], {"integers": "x"}, r"2\.5 \(rows 3 and 4\)"),
        (["a", "a", "b", "b"], {"integers": "x"}, "is a category"),
        ([1, 1, 2, 2], {"categorical": "y"}, "not an input"),
    ],
)
def test_what_is_no_category_or_not_whole_is_refused(x, options, message):
    with pytest.raises(InputError, match=message):
        Experiment(x, [1, 2, 3, 4], **options)
    with pytest.raises(InputError, match=message):
        Experiment.from_frame(pd.DataFrame({"x": x, "y": [1, 2, 3, 4]}), x="x", y="y", **options)


@pytest.mark.parametrize("slip", ["FIFO", "fifo.", "fi fo", "fiffo"])
def test_a_mistyped_label_is_named(parse, slip):
    frame = pd.DataFrame({"rule": ["fifo", "lifo"] * 8, "wait": np.sqrt(np.arange(4, 20))})
    assert parse(frame, x="rule").warnings == ()
    frame.loc[4, "rule"] = slip
    (warning,) = parse(frame, x="rule").warnings
    assert repr(slip) in warning and "(row 5)" in warning


def test_an_accent_is_the_same_however_it_is_encoded():
    runs = Experiment(["caf\u00e9", "cafe\u0301", "bar", "bar"], [1, 2, 3, 5])
    assert runs.count.tolist() == [2, 2]


def test_numbers_with_a_unit_do_not_become_a_category_unremarked(parse):
    text = "gap,wait\n" + "".join(f"{1 + i % 3}0 ms,{i}\n" for i in range(6))
    assert "move the unit" in parse(text, x="gap").warnings[0]
    assert parse(text, x="gap", categorical="gap").warnings == ()


def test_a_stray_word_in_the_first_run_does_not_make_it_the_header(parse):
    with pytest.raises(InputError, match="row 2"):
        parse("rule,wait\na,about 1\na,2\nb,3\nb,4\n", x="rule")


def test_several_inputs_as_curve_fit_takes_them():
    u, v, y = np.arange(5.0), np.arange(5.0) ** 2, np.arange(5.0)
    for x in ((u, v), [u, v], np.vstack([u, v])):
        assert Experiment(x, y).inputs.tolist() == np.column_stack([u, v]).tolist()
    assert Experiment(((1, 2), (3, 4)), [1, 2]).inputs.tolist() == [[1, 2], [3, 4]]


def test_heterogeneity_is_the_ratio_of_the_extreme_deviations():
    assert Experiment([1, 2, 3], [[0, 1], [0, 4], [9]]).heterogeneity == pytest.approx(4)
    assert np.isnan(Experiment([1, 2], [1, 2]).heterogeneity)
