"""Has Mesa write its own files into the folder given. Importing Mesa changes the way in which
processes start, so this runs in a process of its own."""

import sys
from pathlib import Path

import mesa
import pandas as pd


class Saver(mesa.Agent):
    wealth = 0.0


class Economy(mesa.Model):
    """Each step every agent earns the wage, or twice that, and one of them robs another."""

    def __init__(self, n, wage, policy, agents, seed=None):
        super().__init__()
        self.income = wage * (2 if policy == "double" else 1)
        self.luck = self.random.random()
        savers = [Saver(self) for _ in range(n)]
        self.pair = self.random.sample(savers, 2)
        self.datacollector = mesa.DataCollector(
            {"Luck": lambda model: model.luck}, {"Wealth": "wealth"} if agents else None
        )

    def step(self):
        for agent in self.agents:
            agent.wealth += self.income
        self.pair[0].wealth += self.luck
        self.pair[1].wealth -= self.luck
        self.datacollector.collect(self)


if __name__ == "__main__":
    design = {"n": [3, 5], "wage": [1, 2, 4], "policy": ["single", "double"]}
    for name, (agents, iterations, period) in {
        "final": (False, 3, -1),
        "once": (False, 1, -1),
        "agents": (True, 2, -1),
        "steps": (True, 2, 1),
    }.items():
        rows = mesa.batch_run(
            Economy,
            design | {"agents": agents},
            iterations=iterations,
            data_collection_period=period,
            max_steps=4,
            display_progress=False,
        )
        pd.DataFrame(rows).to_csv(Path(sys.argv[1], f"{name}.csv"))
