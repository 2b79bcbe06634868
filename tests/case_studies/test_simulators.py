"""The case-study simulators against exact results, and their data against the simulators."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metamodel as mm
from tests.case_studies.loading import STUDIES, simulator


def table(study):
    return pd.read_csv(STUDIES / study / "runs.csv")


def assert_mean(values, exact):
    interval = mm.mean_interval(values, level=0.999)
    assert interval.lower < exact < interval.upper
    assert interval.half_width < 0.1 * exact


def assert_means(groups, exact):
    """The points' t tests, combined by Fisher's method."""
    tests = [stats.ttest_1samp(values, exact(point)).pvalue for point, values in groups]
    assert stats.combine_pvalues(tests).pvalue > 0.001


@pytest.mark.parametrize("study", ["car_centre", "mm1", "bank", "production_line"])
def test_the_data_comes_from_the_simulator(study):
    module, data = simulator(study), table(study)
    place = list(data).index("replication")
    # The line's warm-up is found on all the replications of a point.
    rows = data.head(module.REPLICATIONS if study == "production_line" else 2)
    runs = mm.simulate(
        module.model,
        rows.iloc[:1, :place],
        replications=len(rows),
        seed=module.SEED,
        response=data.columns[place + 1],
    )
    np.testing.assert_allclose(runs.y, rows.iloc[:, place + 1], rtol=1e-7)


def test_the_help_desk_made_its_data_and_loses_calls_as_its_chain_does():
    desk, data = simulator("help_desk"), table("help_desk")
    last = data.tail(2)
    pd.testing.assert_frame_equal(desk.results(last, first=len(data) - 2), last)
    inputs = ["agents", "handling", "self_service", "places"]
    blind = data[data.rule != "shortest"].groupby(inputs)["lost"]
    assert_means(blind, lambda point: desk.exact_lost(*point))
    # With no place to wait, the chain is Erlang's loss formula: here 2 agents at a load of 2.
    assert desk.exact_lost(2, 1, 0, 0) == pytest.approx(40)


def test_the_fleet_made_its_data_and_follows_its_chain():
    fleet, data = simulator("fleet"), table("fleet")
    pd.testing.assert_frame_equal(fleet.results(data.head(2), fleet.SEED), data.head(2))
    pd.testing.assert_frame_equal(fleet.records(), pd.read_csv(STUDIES / "fleet" / "records.csv"))
    # A swamped workshop takes longer to settle than a run's warm-up.
    calm = data[data.failures * data.repair * 40 / 365 < 0.8 * data.mechanics]
    assert_means(calm.groupby(list(fleet.REGION)).downtime, lambda x: fleet.exact(*x)["downtime"])
    # With a mechanic for every bus and no spares, each bus is up or down on its own.
    assert fleet.exact(365, 1, 40, 0) == pytest.approx({"uncovered": 50, "downtime": 1})


def test_mm1_follows_lindleys_recursion():
    gaps, services = np.random.default_rng(0).exponential(size=(2, 200))
    waits = [0.0]
    for gap, service in zip(gaps[1:], services, strict=False):
        waits.append(max(waits[-1] + service - gap, 0))
    np.testing.assert_allclose(simulator("mm1").waits(gaps, services), waits, atol=1e-12)


def test_mm1_has_the_exact_wait_and_standard_controls():
    data = table("mm1")
    assert_means(data.groupby("utilisation")["wait"], lambda load: load / (1 - load))
    for control in ("control_arrivals", "control_service"):
        assert stats.kstest(data[control], "norm").pvalue > 0.001


def test_the_bank_follows_erlang_c():
    exact = simulator("bank").exact_wait
    assert exact(1, 0.8) == pytest.approx(0.8 / 0.2)
    assert exact(2, 0.8) == pytest.approx(0.8**2 / (1 - 0.8**2))
    assert_means(table("bank").groupby(["tellers", "utilisation"])["wait"], lambda x: exact(*x))


@pytest.mark.parametrize(
    ("machines", "rates", "exact"),
    [
        ([1, 1, 1], [0.8, 0.752, 0.5], 7.81),
        ([1, 1, 1], [0.5, 0.4, 0.28], 44.0),
        # M/M/2 at ρ = 0.5 takes 1/(μ(1 − ρ²)), and its departures are Poisson.
        ([2, 1, 2], [0.25, 0.5, 0.25], 2 * 4 / 0.75 + 4),
    ],
)
def test_the_line_as_a_jackson_network(machines, rates, exact):
    trace = functools.partial(
        simulator("production_line").cycle_times,
        parts=60_000 if exact > 40 else 10_000,
        machines=machines,
        shares=[1.0],
        mean_times=[1 / np.array(rates)],
    )
    assert_mean(mm.simulate(trace, [0.25], replications=16, seed=0, warmup=1000).y, exact)


def test_a_station_with_mixed_parts_follows_pollaczek_khinchine():
    shares, means, rate = np.array([0.8, 0.2]), np.array([1.0, 6.0]), 0.3
    exact = shares @ means + rate * (shares @ means**2) / (1 - rate * shares @ means)
    line = simulator("production_line")
    rng = np.random.default_rng(0)
    runs = [line.cycle_times(rate, rng, 20_000, [1], shares, means[:, None]) for _ in range(12)]
    assert_mean(np.mean(runs, axis=1), exact)
    assert round(line.SATURATION_RATE, 3) == 0.437


def test_a_lone_car_takes_its_inspections_and_repairs():
    rng = np.random.default_rng(0)
    times = simulator("car_centre").times_in_system(10_000, rng, 6000)
    assert_mean(times, (20 + 0.15 * 60) / 0.85)


def test_a_swamped_centre_holds_seven_cars(monkeypatch):
    centre = simulator("car_centre")
    monkeypatch.setattr(centre, "FAILURE_SHARE", 0)
    monkeypatch.setattr(centre, "GAP_SD", 0)
    # A car takes the place that came free half a gap ago, and leaves seven inspections after that.
    times = centre.times_in_system(4, np.random.default_rng(0), 3000)[20:]
    assert times.mean() == pytest.approx(7 * 20 - 2, abs=1.2)


def test_the_mg1_queue_made_its_data_and_follows_pollaczek_and_khinchine():
    queue, data = simulator("mg1"), table("mg1")
    first = queue.model(data.iloc[0, :3], np.random.default_rng(queue.SEED))
    assert first == pytest.approx(data.wait[0], abs=1e-4)
    assert_means(data.groupby([*queue.REGION])["wait"], lambda point: queue.exact_wait(*point))
