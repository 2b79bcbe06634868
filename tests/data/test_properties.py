"""Whatever a reader is given, the result is runs or an InputError."""

import io
import json
import os
import random
import warnings

import numpy as np
import pytest

from metamodel import InputError, MetamodelWarning, read, read_groups
from metamodel.data import read_traces
from tests.data.test_formats import SPELLINGS
from tests.data.test_simulators import SPREADSHEET, TABLE

# Set higher for a longer search.
ROUNDS = int(os.environ.get("METAMODEL_TEST_ROUNDS", "1"))
NAMES = (
    "x|y|sigma|rep|run|seed|step|time|mean|sd|n|se|rep1|rep2|1|2|0.5|x=1|x=2|Scenario|Replication"
    "|[run number]|[step]|iteration|index|file||Total"
)
CELLS = "0|1|1|2|2|3|0.5|-1|1e308|-1e308|1e-320|NA|inf|abc|1,5|1.000|5%|true|mean|"
SCRAPS = [
    b",",
    b";",
    b"\t",
    b" ",
    b'"',
    b"\n",
    b"\r",
    b"#",
    b"-",
    b"\xff",
    b"\0",
    b"[",
    b"{",
    b"9" * 25,
]
OPTIONS = {
    "x": ["x", "1", ["x", "step"], "load"],
    "y": ["y", "2", "mean", ["rep1", "rep2"], "wait"],
    "replication": ["rep", "run"],
    "controls": ["sd"],
    "sigma": ["sigma", 1],
    "where": [{"x": 1}, {"rep": "abc"}],
    "layout": ["long", "summary", "point-columns", "replication-columns"],
    "steps": ["mean", "last", "none"],
    "step": ["time"],
    "warmup": [1],
    "decimal": [",", "."],
}


def outcome(content, rng):
    """Whether the content was read; any error but an InputError escapes."""
    options = {name: rng.choice(values) for name, values in OPTIONS.items() if rng.random() < 0.1}
    reader = rng.choice([read, read, read, read_groups, read_traces])
    stream = io.BytesIO(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", MetamodelWarning)
            if reader is read_traces:
                kept = options.keys() & {"y", "replication", "step", "where", "decimal"}
                traces = read_traces(stream, **{name: options[name] for name in kept})
                assert all(len(trace) and np.isfinite(trace).all() for trace in traces)
                return True
            by = {"by": rng.choice(["rep", "x", "replication"])} if reader is read_groups else {}
            result = reader(stream, **by, **options)
    except InputError:
        return False
    except Exception as error:
        raise AssertionError(f"{reader.__name__}({content[:1500]!r}, {options})") from error
    for runs in result.values() if by else [result]:
        assert np.isfinite(runs.inputs).all()
        assert np.isfinite(runs.mean).all()
        assert runs.count.min() > 0
        assert runs.digest() and str(runs)
    return True


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_random_tables(seed):
    rng = random.Random(seed)
    outcomes = set()
    for _ in range(400):
        width, cells = rng.randint(1, 5), CELLS.split("|")[: rng.choice([3, 7, 11, None])]
        rows = [rng.choices(NAMES.split("|")[: rng.choice([8, 12, None])], k=width)]
        rows += [rng.choices(cells, k=width) for _ in range(rng.randint(0, 12))]
        text = "\n".join(map(rng.choice(",,,;\t ").join, rows))
        outcomes.add(outcome(text.encode(), rng))
    assert outcomes == {True, False}


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_damaged_files(seed, long, wide):
    rng = random.Random(seed)
    samples = [save(frame) for save in SPELLINGS.values() for frame in (long, wide)]
    samples += [TABLE, SPREADSHEET, "version 2\nrun a\nitervar x 1\nscalar m y 2\n"] * 10
    samples = [
        s.encode() if isinstance(s, str) else s for s in samples if isinstance(s, str | bytes)
    ]
    outcomes = set()
    for _ in range(400):
        content = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(content) + 1)
            content[start : start + rng.choice([0, 0, 1, 5, 40, 10_000])] = rng.choice(SCRAPS)
        outcomes.add(outcome(bytes(content), rng))
    assert outcomes == {True, False}


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_random_json(seed):
    rng = random.Random(seed)

    def value(depth):
        kind, size = rng.randrange(3) if depth else 0, rng.randint(0, 3)
        if kind == 1:
            return [value(depth - 1) for _ in range(size)]
        if kind == 2:
            return {
                rng.choice(["x", "y", "0", "data", "columns"]): value(depth - 1)
                for _ in range(size)
            }
        return rng.choice([1, 2, 0.5, None, True, "a", 10**30])

    outcomes = {
        outcome(
            json.dumps(
                [value(3), value(3)][: rng.randint(1, 2)] if rng.random() < 0.5 else value(4)
            ).encode(),
            rng,
        )
        for _ in range(300)
    }
    assert False in outcomes
