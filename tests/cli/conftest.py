import json
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import typer

from metamodel.cli import main
from tests.simulation.conftest import no_waiting_for_the_disk  # noqa: F401


class Finished(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(scope="session")
def parser_of():
    """As Typer's `get_command`, but once, since building the parser outlasts most commands."""
    build, built = typer.main.get_command, []

    def once(app):
        if not built:
            built.append(build(app))
        return built[0]

    return once


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, parser_of):
    """Runs the command in a folder with runs.csv (a line) and policies.csv (two lines)."""
    rng = np.random.default_rng(4)
    load, replication = np.repeat(np.arange(1, 9), 8), np.tile(np.arange(1, 9), 8)
    first, second = (
        pd.DataFrame(
            {
                "load": load,
                "replication": replication,
                "wait": 10 + slope * load + rng.normal(0, 0.2, len(load)),
            }
        )
        for slope in (2, 3)
    )
    first.to_csv(tmp_path / "runs.csv", index=False)
    both = pd.concat([first.assign(policy="fifo"), second.assign(policy="lifo")])
    both.to_csv(tmp_path / "policies.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(typer.main, "get_command", parser_of)

    def run(words, *more):
        monkeypatch.setattr(sys, "argv", ["metamodel", *words.split(), *map(str, more)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Finished(ended.value.code, *capsys.readouterr())

    return run
