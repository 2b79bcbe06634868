"""A comparison keeps to a screen, and its flag prints the rest."""

import numpy as np
import pandas as pd

from metamodel.support.warnings import merged


def test_like_warnings_are_merged_with_a_count_and_others_are_kept():
    wild = "For site = {}: The run in row {} is {} times the others at load = 0.{}. Check it."
    others = ["The runs are strongly skewed.", "Some runs are copies of others."]
    others.append(wild.format("d", 1, 9, 3).replace("The run", "The cost"))
    found = merged([wild.format(name, k, 10**k, k) for k, name in enumerate("abc")] + others)
    assert found == [wild.format("a", 0, 1, 0) + " (2 more like this.)", *others]


def test_many_groups_with_a_warning_each_keep_to_a_screen(command, tmp_path):
    rows = [(f"s{k}", load) for k in range(25) for load in range(1, 7)] * 8
    frame = pd.DataFrame(rows, columns=["site", "load"])
    frame["wait"] = np.random.default_rng(0).normal(5 + frame.load, 0.1)
    frame.loc[:149:6, "wait"] *= 1000
    frame.to_csv(tmp_path / "sites.csv", index=False)
    words = "compare sites.csv --by site --curve linear"
    brief = command(words)
    assert (brief.out + brief.err).count("\n") <= 25
    assert "(24 more like this: see --full.)" in brief.err and "--full" in brief.out
    few = f"{words} --where site=s1 --where site=s2"
    full = command(few, "--full")
    assert full.err.count("wild value") == 2 and "The parameters of linear" in full.out
    assert len(command(few, "--json").json["analyses"]) == 2


def test_the_help_groups_the_verbs_and_gives_each_an_example(command):
    text = " ".join(command("--help").out.replace("│", "").split())
    verbs = "report compare fit curves predict sensitivity optimise frontier propagate calibrate"
    verbs = f"{verbs} design next warmup run seek".split()
    places = [text.rindex(f"metamodel {verb} ") for verb in verbs]
    assert places == sorted(places)
    assert places[3] < text.index("Use it, and decide") < places[4]


def test_a_solution_bears_the_inputs_name_and_still_x(command):
    command("fit runs.csv --curve linear --save fit.json")
    (solution,) = command("predict fit.json --solve 20 --json").json["solutions"]
    assert list(solution) == ["x", "lower", "upper", "load"] and solution["load"] == solution["x"]
