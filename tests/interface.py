"""The public interface as plain lists: names, signatures, results, flags and JSON keys.

`released_interface.toml` is what this prints for the last release. At a release, renew it with
`python tests/interface.py COMMIT > tests/released_interface.toml`. It only ever gains words.
"""

import contextlib
import functools
import importlib
import inspect
import io
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import typer

import curves
import metamodel as mm
from metamodel.cli import main

PACKAGES = ["curves", "metamodel", "metamodel.plots", "metamodel.sklearn"] + [
    f"metamodel.{name}"
    for name in ("cli", "data", "estimation", "reporting", "selection", "simulation", "validation")
]
# The only classes that users construct. The others are results.
CONSTRUCTED = {"Curve", "Experiment", "MetamodelRegressor", "Program"}
# The call whose keywords a call's **options stand for.
PASSED_ON = {
    "from_frame": "read",
    "read_groups": "read",
    "compare_groups": "fit",
    "meta_experiment": "fit",
}

# Each result, as the expression that makes it from those before it.
RESULTS = {
    "runs": "mm.read('runs.csv', x='load', y='wait', controls='luck', where={'policy': 'a'})",
    "groups": "mm.read_groups('runs.csv', 'policy', x='load', y='wait')",
    "curve": "curves.get('linear')",
    "fit": "mm.fit(runs, curve, control_method='shared')",
    "problem": "mm.fit(runs, 'a*b*x').problems[0]",
    "control_summary": "fit.control_summary",
    "conf_int": "fit.conf_int()",
    "region": "fit.region()",
    "outline": "region.outline('intercept', 'slope')",
    "combination": "fit.combination({'slope': 2})",
    "derived": "fit.derived('2*slope')",
    "test": "fit.test({'slope': 2})",
    "surface": "mm.compare(runs, 'linear').surface",
    "finding": "mm.compare(runs, 'linear', grow=True).finding",
    "accuracy": "surface.accuracy",
    "curvature": "fit.curvature()",
    "band": "fit.band(2)",
    "slope": "fit.slope(2)",
    "elasticity": "fit.elasticity(2)",
    "solve": "fit.solve(20)",
    "minimum": "fit.minimum()",
    "maximum": "fit.maximum()",
    "sensitivity": "fit.sensitivity()",
    "BestSetting": "mm.optimise(minimise=fit, subject_to=[(fit, 0, None)])",
    "frontier": "mm.frontier(minimise=[fit], maximise=['load'], points=3)",
    "propagate": "fit.propagate({'load': 'normal(4, 0.5)'})",
    "calibrate": "mm.calibrate(fit, observed={'wait': (20, 0.5)})",
    "fit_many": "mm.fit_many(runs.x, [runs.mean, runs.mean + 1], curve)",
    "compare_groups": "mm.compare_groups(groups, curve)",
    "meta_experiment": "mm.meta_experiment([controlled(seed) for seed in range(12)], curve)",
    "validation": "mm.validate(fit, tolerance=0.1)",
    "check": "validation.checks[0]",
    "double_cv": "validation.double_cv",
    "test_fresh": "validation.test_fresh(groups['a'])",
    "against": "validation.against([2, 3], [14, 16])",
    "ranking": "mm.compare(runs, ['linear', 'power'])",
    "next_runs": "ranking.next_runs(5)",
    "design": "mm.design({'load': (1, 8)}, 4)",
    "study": "mm.compare_study('study.toml')",
    "analysis": "study.analyses[0]",
    "detect_warmup": "mm.detect_warmup(mm.read_traces('traces.csv'))",
    "timed_trace": "mm.TimedTrace([0, 1, 4], [2, 6, 0])",
    "find_run_length": "mm.find_run_length(lambda x, rng, length: [x] * length, 2, seed=1)",
    "mean_interval": "mm.mean_interval([1, 2, 4])",
    "mean_intervals": "mm.mean_interval({'a': [1, 2, 4], 'b': [2, 3, 7]})",
    "proportion_interval": "mm.proportion_interval(3, 10)",
    "run_until_precise": "mm.run_until_precise(model, 2, seed=1, relative_error=0.1)",
    "seek": "mm.seek(model, (1, 5), minimise='y', budget=20, seed=1)",
    "check_utilisation": "mm.check_utilisation([0.5, 0.52, 0.49], 0.5, 1)",
    "check_littles_law": "mm.check_littles_law([1, 1.1, 0.9], 0.5, 2)",
    "program": "mm.Program(['simulator', '{x}', '{seed}'])",
    "outcome": "mm.run(model, (1, 8), tolerance=0.1, budget=200, seed=1, candidates=['linear'])",
}

_READ = "runs.csv --x load --y wait"
COMMANDS = [
    f"fit {_READ} --where policy=a --control luck --curve linear --save fit.json -o out.json",
    f"fit {_READ} --where policy=a --curve a*b*x",
    f"fit {_READ} --by policy --curve linear",
    f"compare {_READ} --where policy=a --curve linear --curve power",
    f"compare {_READ} --by policy --curve linear",
    f"report {_READ} --where policy=a --curve linear -o out.json",
    "report study.toml -o out.json",
    "run loop.toml -o out.json",
    "predict fit.json --at 2",
    "predict fit.json --solve 20",
    "predict fit.json --minimum --derived slope",
    f"compare {_READ} --x policy --curve linear --save best.json --save-surface surface.json",
    "predict surface.json --at 2,a",
    "sensitivity best.json",
    "optimise best.json --maximise load --subject-to wait<=20",
    "frontier fit.json --maximise load --minimise wait --points 3",
    "propagate fit.json --uncertain load=uniform(2,5)",
    "calibrate fit.json --observed wait=20,0.5",
    "optimise questions.toml",
    "sensitivity questions.toml",
    "design load=1:8 policy=a,b --points 4",
    f"next {_READ} --where policy=a --curve linear --runs 5",
    "curves --family sigmoid",
    "curves linear",
    "warmup traces.csv",
]

FILES = {
    "study.toml": """
        version = 1
        data = { file = "runs.csv", x = "load", by = "policy" }
        [[response]]
        y = "wait"
        candidates = ["linear"]
        real = [{ label = "exact", group = "a", x = [2, 3], values = [14, 16] }]
    """,
    "questions.toml": """
        version = 1
        data = { file = "runs.csv", x = ["load", "policy"] }
        response = { y = "wait", candidates = ["linear"] }
        optimise = { maximise = "load", subject_to = "wait <= 20" }
    """,
    "loop.toml": """
        version = 1
        simulator = { file = "noisy_line.py", region = { load = [1, 8] }, budget = 200 }
        response = { y = "wait", tolerance = 0.1, candidates = ["linear"] }
    """,
    "noisy_line.py": "def model(x, rng): return {'wait': rng.normal(10 + 2 * x, 0.3)}",
}


def model(x, rng):
    return rng.normal(10 + 2 * x, 0.3)


def controlled(seed):
    x, (luck, noise) = np.arange(1.0, 9), np.random.default_rng(seed).normal(size=(2, 8, 12))
    y = 10 + 2 * x[:, None] + 0.3 * luck + 0.1 * noise
    return mm.Experiment(x, y, controls={"luck": luck})


@contextlib.contextmanager
def workplace():
    """A working folder with the files that the examples read."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore", category=mm.MetamodelWarning),
    ):
        for name, content in FILES.items():
            Path(name).write_text(content)
        pd.concat(
            pd.DataFrame(
                {"load": r.x[r.point], "wait": r.y, "luck": r.controls[:, 0], "policy": policy}
            )
            for policy, r in zip("ab", map(controlled, range(2)), strict=True)
        ).to_csv("runs.csv", index=False)
        traces = np.random.default_rng(0).normal(np.exp(-np.arange(200) / 9), 0.1, (2, 200))
        pd.DataFrame(traces.T, columns=["run1", "run2"]).to_csv("traces.csv", index=False)
        yield


@functools.cache
def made_results():
    """Results cannot be changed, so all tests share them."""
    known = {"mm": mm, "curves": curves, "model": model, "controlled": controlled}
    with workplace():
        for name, expression in RESULTS.items():
            known[name] = eval(expression, known)
    return {name: known[name] for name in RESULTS}


def package(name):
    return mm.plots if name == "metamodel.plots" else importlib.import_module(name)


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def arguments(call):
    """Such as ["x", "level=0.95", "*", "hold=None"]. After "*" come those given by name only."""
    words = []
    for each in inspect.signature(call).parameters.values():
        if each.kind is each.VAR_KEYWORD and call.__name__ in PASSED_ON:
            passed = arguments(getattr(mm, PASSED_ON[call.__name__]))
            words += [word for word in passed[passed.index("*") :] if word not in words]
        elif not each.name.startswith("_"):
            if each.kind is each.KEYWORD_ONLY and not any(w.startswith("*") for w in words):
                words.append("*")
            words.append(str(each.replace(annotation=each.empty)))
    return words


def names():
    return {name: sorted(package(name).__all__) for name in PACKAGES}


def signatures(results):
    found = {}
    for home in ("curves", "metamodel", "metamodel.plots", "metamodel.sklearn"):
        for name in package(home).__all__:
            call = getattr(package(home), name)
            if name in CONSTRUCTED or (callable(call) and not inspect.isclass(call)):
                found[f"{home}.{name}"] = arguments(call)
    for label, result in results.items():
        if type(result).__module__.startswith(("metamodel", "curves")):
            for name in [*public(result), "__call__"]:
                if inspect.ismethod(call := getattr(result, name, None)):
                    found[f"{label}.{name}"] = arguments(call)
    return found


def members(results):
    """The attributes of each result, and the labels of each table."""
    found = {}

    def note_labels(label, value):
        if isinstance(value, pd.DataFrame):
            found[f"{label} columns"] = list(map(str, value.columns))
        if isinstance(value, pd.DataFrame | pd.Series) and value.index.inferred_type == "string":
            found[f"{label} index"] = sorted(value.index)

    protocols = ["__call__", "__contains__", "__getitem__", "__iter__", "__len__"]
    for label, result in results.items():
        note_labels(label, result)
        if type(result).__module__.startswith(("metamodel", "curves")):
            text = isinstance(result, str)
            own = [name for name in public(result) if not hasattr(str, name) or not text]
            found[label] = own + [name for name in protocols if hasattr(result, name)]
            for name in own:
                note_labels(f"{label}.{name}", getattr(result, name))
    return found


def flags():
    """Such as "--x VALUE...", for a flag that takes a value and can be repeated."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as called:
        main()
    top = typer.main.get_command(called.call_args.args[0])

    def words(option):
        value = "" if getattr(option, "is_flag", False) else " VALUE"
        repeats = "..." if option.multiple or option.nargs == -1 else ""
        spellings = option.opts if option.param_type_name == "option" else [""]
        return [f"{spelling}{value}{repeats}".strip() for spelling in spellings]

    commands = {"metamodel": top} | {f"metamodel {k}": each for k, each in top.commands.items()}
    return {
        name: [word for option in command.params for word in words(option)]
        for name, command in commands.items()
    }


def run_command(words):
    """What the command prints, from this process."""
    printed = io.StringIO()
    with mock.patch.object(sys, "argv", ["metamodel", *words]), contextlib.redirect_stdout(printed):
        try:
            main()
        except SystemExit as ended:
            assert not ended.code, f"metamodel {' '.join(words)} ended with {ended.code}"
    return printed.getvalue()


def json_keys():
    """For each command, the keys of each object that it prints, by the path to that object."""

    def walk(path, value, found):
        if isinstance(value, dict):
            found[path] = list(dict.fromkeys([*found.get(path, []), *value]))
            for key, item in value.items():
                walk(f"{path}.{key}".removeprefix("."), item, found)
        elif isinstance(value, list):
            for item in value:
                walk(f"{path}[]", item, found)
        return found

    sections = {}
    with workplace():
        for line in COMMANDS:
            printed = json.loads(run_command([*line.split(), "--json"]))
            if "-o out.json" in line:
                assert json.loads(Path("out.json").read_text("utf-8")) == printed
            sections[f"metamodel {line} --json"] = walk("", printed, {})
    return sections


def _documented(found, results):
    """Without the attributes and methods that are internal, or that the manual does not name."""
    pages = Path(mm.__file__).parents[1].glob("docs/*.md")
    manual = "".join(page.read_text("utf-8") for page in pages)
    code = " ".join(re.findall(r"```.*?```|`[^`]*`", manual, re.S))

    def named(label, word):
        ours = [k for k in type(results[label]).__mro__ if k.__module__.startswith(tuple(PACKAGES))]
        marked = rf'^    (def )?{word}\b.*\n +"""Internal'
        if any(re.search(marked, inspect.getsource(kind), re.M) for kind in ours):
            return False
        return word.startswith("__") or re.search(rf"\b{word}\b", code)

    return {
        key: [word for word in words if named(key, word)] if key in RESULTS else words
        for key, words in found.items()
        if not (member := re.match(r"(\w+)\.(\w+)", key))
        or member[1] not in RESULTS
        or named(member[1], member[2])
    }


if __name__ == "__main__":
    made = made_results()
    print(f"# The interface of commit {sys.argv[1]}, as printed by tests/interface.py.")
    for title, section in {
        "names": names(),
        "signatures": _documented(signatures(made), made),
        "members": _documented(members(made), made),
        "flags": flags(),
        **json_keys(),
    }.items():
        print(f"\n[{json.dumps(title)}]")
        for key, words in section.items():
            print(f"{json.dumps(key)} = {json.dumps(words, ensure_ascii=False)}")
