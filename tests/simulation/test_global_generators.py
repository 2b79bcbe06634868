# ruff: noqa: NPY002
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import metamodel as mm
from tests.simulation.models import ciw_queue, from_globals, noisy

simulate = partial(mm.simulate, design=[1, 2], replications=10, seed=3)
GENERATOR = np.random.default_rng(0)

pytestmark = pytest.mark.filterwarnings("error::metamodel.MetamodelWarning")


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as pool:
        yield pool


def test_every_source_has_a_stream_of_its_own_in_every_run():
    ciw = pytest.importorskip("ciw")

    def draws(seed):
        seen = []

        def model(x, rng):
            seen.append([rng.random(), np.random.random(), random.random(), ciw.rng.random()])
            return x

        simulate(model, seed=seed, replications=50)
        return np.ravel(seen)

    both = np.r_[draws(1), draws(2)]
    assert len(set(both)) == 800 and stats.kstest(both, "uniform").pvalue > 0.001
    assert list(draws(1)) == list(both[:400])


def test_forked_workers_repeat_no_numbers(start_method):
    start_method("fork")
    runs = simulate(from_globals, workers=2)
    assert len(set((runs.y - runs.x[runs.point]).round(9))) == 20
    assert list(runs.y) == list(simulate(from_globals).y)


@pytest.mark.parametrize("model", [from_globals, ciw_queue])
def test_threads_give_the_runs_of_one_process(threads, model):
    pytest.importorskip("ciw")
    assert list(simulate(model, executor=threads).y) == list(simulate(model).y)


def test_threads_stay_parallel_for_a_model_that_keeps_to_rng(threads):
    together = threading.Barrier(4, timeout=60)
    assert simulate(lambda x, rng: together.wait() + rng.random(), executor=threads).n_runs == 20


@pytest.mark.parametrize("parallel", [False, True])
def test_the_callers_own_streams_go_on_undisturbed(threads, parallel):
    def draws(between):
        np.random.seed(1)
        random.seed(1)
        first = np.random.normal(), random.gauss(0, 1)
        between()
        return first, np.random.normal(size=3).tolist(), random.gauss(0, 1), random.random()

    assert draws(lambda: simulate(from_globals, executor=threads if parallel else None)) == draws(
        int
    )


def test_a_model_may_itself_simulate(threads):
    def outer(x, rng):
        before = np.random.normal()
        return before + simulate(from_globals, replications=1).y.sum() + np.random.normal()

    inner = simulate(from_globals, replications=1).y.sum()
    expected = simulate(lambda x, rng: np.random.normal() + inner + np.random.normal()).y
    np.testing.assert_allclose(simulate(outer).y, expected)
    # The first attempts overlap, and their inner calls say so, before they are made again in turn.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*another simulation in the same process")
        runs = simulate(outer, executor=threads)
    assert not runs.warnings
    np.testing.assert_allclose(runs.y, expected)


def test_two_calls_that_share_the_generators_are_pointed_out(threads):
    def outer(x, rng):
        inner = partial(simulate, from_globals, replications=1)
        return threads.submit(inner).result().y.sum()

    with pytest.warns(mm.MetamodelWarning, match="another simulation in the same process"):
        simulate(outer, replications=1)


class Holder:
    def __init__(self):
        self._source = random.Random(1)

    def run(self, x, rng):
        return self._source.random()


@pytest.mark.parametrize(
    ("model", "label"),
    [
        (lambda x, rng: GENERATOR.normal(), "model.GENERATOR"),
        (lambda x, rng, draw=GENERATOR.normal: draw(), "model.draw.*"),
        (Holder().run, "model.self._source"),
        (partial(lambda x, rng, s: s.g.normal(), s=SimpleNamespace(g=GENERATOR)), "model.s.g"),
    ],
)
def test_a_generator_that_would_be_copied_is_pointed_out(threads, tmp_path, model, label):
    with pytest.warns(mm.MetamodelWarning, match=rf"of its own \({label}\)"):
        simulate(model, executor=threads)
    simulate(model, store=tmp_path / "runs.sqlite", replications=1)
    with pytest.warns(mm.MetamodelWarning, match="resumed study"):
        simulate(model, store=tmp_path / "runs.sqlite", replications=2)


def test_the_global_generators_are_not_taken_for_a_models_own(threads):
    law, draws = stats.expon(), (np.random.normal, random.random, random.gauss)
    runs = simulate(lambda x, rng: noisy(x, rng) + law.rvs() + draws[1](), executor=threads)
    assert runs.warnings == ()


def test_nor_is_the_generator_of_an_earlier_run(tmp_path):
    class Keeper:
        def __call__(self, x, rng):
            self.rng, self.streams = rng, rng.spawn(2)
            return self.streams[1].random()

    model = Keeper()
    for replications in (1, 2):
        assert not simulate(model, store=tmp_path / "runs", replications=replications).warnings
