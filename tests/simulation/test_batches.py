import warnings
from functools import partial

import numpy as np
import pytest
from scipy import signal

import metamodel as mm
from tests.queues import waits

LOADS = np.array([0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
EXACT_WAITS = LOADS / (1 - LOADS)

pytestmark = pytest.mark.filterwarnings("error::metamodel.MetamodelWarning")


one_run = partial(mm.simulate, waits, LOADS, replications=1, warmup=500, batches=20)


def is_warned(traces, batches):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        runs = mm.from_traces(range(len(traces)), traces, warmup=0, batches=batches)
    return any("uncorrelated" in warning for warning in runs.warnings)


def test_by_hand():
    first, second = [9, 9, 1, 3, 8, 6, 2, 2], [[9, 5, 1, 3], [9, 2, 8, 5]]
    runs = mm.from_traces([1, 2], [first, second], warmup=1, batches=3)
    assert list(runs.y) == [2, 7, 2, 5, 1, 3, 2, 8, 5] and list(runs.count) == [3, 6]
    assert runs.replication is None and "3 equal batches" in str(runs)


@pytest.mark.filterwarnings("ignore::metamodel.MetamodelWarning")
def test_one_long_run_a_point_covers_the_exact_waits():
    held = []
    for seed in range(60):
        runs = one_run(seed=seed)
        intervals = mm.mean_interval(runs.y.reshape(len(LOADS), 20).T, level=0.4).values()
        held += [i.lower <= w <= i.upper for i, w in zip(intervals, EXACT_WAITS, strict=True)]
    assert 0.85 < np.mean(held) < 0.95  # Each of the 360 has a level of 90%.


def test_one_long_run_a_point_tells_the_right_curve_from_a_wrong_one():
    runs = one_run(seed=1)
    right, wrong = (mm.fit(runs, curve) for curve in ("a*x/(1 - b*x)", "a + b*x"))
    assert right(LOADS) == pytest.approx(EXACT_WAITS, rel=0.06)
    assert mm.validate(right, alpha=0.01).verdict == "valid"
    assert mm.validate(wrong).verdict == "rejected"


def test_short_batches_are_pointed_out_by_place():
    with pytest.warns(mm.MetamodelWarning, match=r"uncorrelated at \(x = 0.95\)\. "):
        mm.simulate(waits, [0.3, 0.95], replications=1, seed=0, warmup=0, batches=100)


@pytest.mark.parametrize("batches", [2, 5, 20])
def test_the_check_seldom_objects_to_independent_batches_and_mostly_to_short_ones(batches):
    noise = np.random.default_rng(batches).exponential(size=(100, 3, 160 * batches))
    assert sum(is_warned(traces, batches) for traces in noise) <= 4
    # Correlation that lasts for half a batch.
    slow = signal.lfilter([1], [1, -np.exp(-1 / 80)], noise[:30] - 1)
    assert sum(is_warned(traces, batches) for traces in slow) >= 24


def test_a_slow_drift_under_loud_noise_is_pointed_out():
    series = np.random.default_rng(0).normal(size=4000) + np.linspace(0, 1, 4000)
    assert is_warned([series], 20)


@pytest.mark.parametrize("common", [False, True])
def test_labels_are_shared_only_with_common_numbers_and_a_store_reads_alike(tmp_path, common):
    def model(x, rng):
        noise = rng.normal(size=1000)
        return {"wait": x + noise + rng.normal(size=1000), "noise": noise, "cost": x}

    store = tmp_path / "runs.sqlite"
    simulate = partial(mm.simulate, model, [1, 2], replications=2, seed=0, warmup=0, store=store)
    simulate = partial(simulate, response="wait", controls="noise", common_random_numbers=common)
    runs, stored = simulate(batches=5), mm.read(store)
    assert (runs.replication is not None) == common and runs.controls.shape == (20, 1)
    assert stored.digest() == runs.digest() and "Batch means" in str(stored)
    assert simulate().mean == pytest.approx(runs.mean)
    assert mm.read(store).n_runs == 4


def test_bad_input():
    with pytest.raises(mm.InputError, match="batches must be a whole number of at least 2"):
        mm.from_traces([1], [range(50)], batches=1)
    with pytest.raises(mm.InputError, match="leaves too few for 20 batches"):
        mm.from_traces([1], [range(50)], warmup=40, batches=20)
    with pytest.raises(mm.InputError, match="leaves too few for 50,000 batches"):
        one_run(seed=0, batches=50_000)
    with pytest.raises(mm.InputError, match="returns one number for y"):
        mm.simulate(lambda x, rng: x, [1], replications=1, seed=0, batches=10)
