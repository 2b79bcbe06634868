"""A car inspection centre in SimPy. Run this file to remake runs.csv.

Cars queue for one inspector. Those that fail go to the mechanics and then queue again. A car that
finds the inspection queue full is lost, a repaired one too. Times are in minutes.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import simpy

import metamodel as mm

GAP_SD = 15
INSPECTION_TIME = (15, 25)
WAITING_PLACES = 6
FAILURE_SHARE = 0.15
MECHANICS = 2
MEAN_REPAIR_TIME = 60

# Mean gap between arrivals: cars dropped as warm-up, and cars in all.
RUN_LENGTHS = {
    **dict.fromkeys([1, 5, 10, 40, 50, 60], (100, 700)),
    15: (150, 1000),
    **dict.fromkeys([20, 23, 26, 29, 32, 35], (200, 1400)),
    90: (50, 350),
}
REPLICATIONS = 30
SEED = 1


def times_in_system(interarrival, rng, cars):
    """The time in the system of the first `cars` cars to pass, starting empty."""
    env = simpy.Environment()
    inspector = simpy.Resource(env)
    mechanics = simpy.Resource(env, MECHANICS)
    enough = env.event()
    times = []

    def there_is_room():
        return len(inspector.queue) < WAITING_PLACES

    def car():
        arrival = env.now
        while there_is_room():
            with inspector.request() as turn:
                yield turn
                yield env.timeout(rng.uniform(*INSPECTION_TIME))
            if rng.random() >= FAILURE_SHARE:
                times.append(env.now - arrival)
                if len(times) == cars:
                    enough.succeed()
                return
            with mechanics.request() as turn:
                yield turn
                yield env.timeout(rng.exponential(MEAN_REPAIR_TIME))

    def arrivals():
        while True:
            yield env.timeout(max(rng.normal(interarrival, GAP_SD), 0))
            env.process(car())

    env.process(arrivals())
    env.run(until=enough)
    return np.array(times[:cars])


def model(interarrival, rng):
    """The mean time in the system after the warm-up, at the nearest design point's run length."""
    dropped, cars = RUN_LENGTHS[min(RUN_LENGTHS, key=lambda gap: abs(gap - interarrival))]
    return {"time_in_system": times_in_system(interarrival, rng, cars)[dropped:].mean()}


def experiment(seed):
    design = {"interarrival": sorted(RUN_LENGTHS)}
    return mm.simulate(model, design, replications=REPLICATIONS, seed=seed, progress=False)


def main():
    runs = experiment(SEED)
    table = {
        "interarrival": runs.x[runs.point],
        "replication": runs.replication + 1,
        "time_in_system": runs.y,
    }
    pd.DataFrame(table).to_csv(
        Path(__file__).with_name("runs.csv"), index=False, float_format="%.9g"
    )
    print(runs)


if __name__ == "__main__":
    main()
