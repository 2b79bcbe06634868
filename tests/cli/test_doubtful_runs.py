"""The command reads doubtful files as Python does, and passes on every warning and refusal."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from metamodel.data.options import as_flags
from tests.data.test_joined_files import RIGHT

FAULTS = Path(__file__).parents[1] / "data" / "faults"
FLAGS = {
    "mesa_agents.csv": {"x": "n", "y": "Wealth"},
    "mesa_second_input.csv": {"x": "n", "y": "Broke"},
    "omnetpp_total.csv": {"y": "total"},
    "omnetpp_twice.sca": {"y": "delay (#2)"},
    "omnetpp_packed.csv": {"x": ["load", "buffer"], "y": "Value"},
    "netlogo_lists.csv": {"x": "grass", "y": "count sheep"},
    "netlogo_stats.csv": {"count": 5},
    "netlogo_error_cell.csv": {"from_step": 1},
    "summary_sd_num.txt": {"x": ["east", "north"], "y": "m"},
    "successes_trials.xlsx": {"x": ["conc", "type"], "y": "dead"},
    "ccd_two_blocks.csv": {"x": ["Speed", "Feed"], "y": "Strength"},
} | {name: {"y": right[0]} for name, right in RIGHT.items()}


@pytest.mark.parametrize("path", sorted(FAULTS.iterdir()), ids=lambda path: path.name)
def test_each_faulty_file(command, path):
    options = FLAGS.get(path.name, {})
    done = command("fit", str(path), "--curve", "linear", *as_flags(options), "--json")
    told = " ".join(done.err.split())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.MetamodelWarning)
        if path.name in ("far_cell.ods", "jaamsim_one_scenario.dat", "arena_one_scenario.out"):
            with pytest.raises(mm.InputError) as refusal:
                mm.read(path)
            assert done.code == 2 and str(refusal.value) in told
            return
        runs = mm.read(path, **options)
        fit = mm.fit(runs, "linear")
    assert all(warning in told for warning in runs.warnings)
    assert done.json["params"] == pytest.approx(dict(fit.params))


def test_copies_and_a_wild_value(command):
    runs = pd.read_csv("runs.csv")
    runs["wait"] = np.tile(runs.wait.to_numpy().reshape(8, 8)[:, :2], 4).ravel()
    runs.loc[20, "wait"] = -999
    runs.to_csv("runs.csv", index=False)
    told = " ".join(command("fit", "runs.csv", "--curve", "linear").err.split())
    assert "like copies" in told and "-999 in row 22 (load = 3)" in told
