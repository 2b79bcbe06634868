"""Remake runs.csv with the commands that someone with an outside simulator would use."""

import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import simulator

HERE = Path(__file__).parent
DESIGN = """design agents=5:10 handling=3.5:5 self_service=0:0.25 places=1:10
    rule=oldest,newest,shortest --integer agents --integer places --points 48"""
NEXT, ROUNDS = "next study.toml --runs 130", 2


def planned(command):
    words = [sys.executable, "-m", "metamodel", *command.split()]
    printed = subprocess.run(words, cwd=HERE, check=True, stdout=subprocess.PIPE, text=True).stdout
    return pd.read_csv(io.StringIO(printed))


def main():
    file = HERE / "runs.csv"
    simulator.results(planned(DESIGN)).to_csv(file, index=False)
    for _ in range(ROUNDS):
        more = simulator.results(planned(NEXT), first=len(pd.read_csv(file)))
        more.to_csv(file, mode="a", header=False, index=False)


if __name__ == "__main__":
    main()
