import json
import os
import pickle
import sys

import numpy as np
import pytest

import metamodel as mm
from tests.simulation.processes import has_ended, wait_until


def python(code, *arguments, **options):
    command = [sys.executable, "-ISc", f"import sys\n{code}", *(arguments or ("{x}", "{seed}"))]
    return mm.Program(command, **options)


def once(program):
    return program(1.0, np.random.default_rng(0))


def test_inputs_and_seeds_reach_the_program():
    code = (
        """print('{"y": %r, "seed": %s}' % (int(sys.argv[1]) * float(sys.argv[2]), sys.argv[3]))"""
    )
    program = pickle.loads(pickle.dumps(python(code, "{servers}", "{load}", "{seed}")))
    design = {"load": [1 / 3, 0.5], "servers": [2, 3]}
    runs = mm.simulate(program, design, replications=2, seed=0, response="y", controls="seed")
    assert list(runs.mean) == [2 * (1 / 3), 1.5]
    seeds = runs.controls[:, 0]
    assert len(set(seeds)) == 4 and ((seeds > 0) & (seeds < 2**31)).all()


def test_arguments_stay_text(tmp_path):
    awkward = ["$(touch made); `touch made` > made", "*", '{"a": {other}}', "{x.real}"]
    code = "import json; json.dump(sys.argv[3:], open('seen', 'w')); print(1)"
    once(python(code, "{x}", "{seed}", *awkward, cwd=tmp_path))
    assert json.loads((tmp_path / "seen").read_text()) == awkward
    assert os.listdir(tmp_path) == ["seen"]


@pytest.mark.parametrize(
    ("output", "value"),
    [
        ("2.5\n\n", 2.5),
        ("starting\n1e3", 1000),
        ("1\n2\n3", [1, 2, 3]),
        ("starting\n[1, 2]", [1, 2]),
        ('{\n"wait": 2\n}', {"wait": 2}),
    ],
)
def test_what_a_program_may_print(output, value):
    assert once(python(f"print({output!r})")) == value


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("print(1); sys.exit('no licence')", "exit status 1: 'no licence'"),
        ("pass", "printed nothing"),
        ("print('wait = 3')", "not numbers or JSON"),
        ("print('wait', 1, 2, sep='\\n')", "several lines of numbers"),
        ("input()", "EOFError"),
    ],
)
def test_a_program_that_fails(code, reason):
    with pytest.raises(mm.InputError, match=f"x = 4, replication 1.*{reason}"):
        mm.simulate(python(code), [4], replications=1, seed=0)


def test_the_time_limit_ends_the_program_and_its_children(tmp_path):
    code = (
        "import os, time\n"
        "if not os.fork(): open('child', 'w').write(str(os.getpid()))\n"
        "time.sleep(600)"
    )
    if not hasattr(os, "fork"):
        pytest.skip("this platform cannot fork")
    with pytest.raises(mm.MetamodelError, match="time limit of 1 s"):
        once(python(code, timeout=1, cwd=tmp_path))
    assert wait_until(lambda: has_ended(int((tmp_path / "child").read_text())))


def test_bad_programs(tmp_path):
    with pytest.raises(mm.InputError, match="list of arguments"):
        mm.Program("queue --load {x}")
    with pytest.raises(mm.InputError, match="timeout"):
        mm.Program(["queue"], timeout=0)
    for program, cause in [
        (python("", "{lod}", "{seed}"), "no placeholder {load}"),
        (python("", "{load}"), "no placeholder {seed}"),
        (python("", inputs=["a", "b"]), "inputs are a and b"),
        (mm.Program([tmp_path / "absent", "{load}", "{seed}"]), "could not start"),
    ]:
        with pytest.raises(mm.InputError, match=cause):
            mm.simulate(program, {"load": [1]}, replications=1, seed=0)
