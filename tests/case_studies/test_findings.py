"""What the case studies find, against published and exact values."""

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from tests.case_studies.loading import STUDIES, simulator, study


def assert_within_sampling_error(ours, published, names):
    """The two experiments are independent, so the variances of their estimates add."""
    for name in names:
        errors = ours[f"stderr of {name}"], published[f"stderr of {name}"]
        assert abs(ours[name] - published[name]) < 3 * np.hypot(*errors), name


@pytest.fixture(scope="module")
def cars():
    return mm.read(STUDIES / "car_centre" / "runs.csv")


def test_the_car_centre_gives_the_published_curve(cars):
    centre, names = study("car_centre"), ["initial", "final", "rate", "shape"]
    ours = centre.as_published(cars)
    assert_within_sampling_error(ours, centre.PUBLISHED, names)
    for name in [*(f"stderr of {name}" for name in names), "heterogeneity"]:
        assert ours[name] == pytest.approx(centre.PUBLISHED[name], rel=0.25)
    assert ours["Rao's F, mmf"] < ours["Rao's F, logistic"] < ours["Rao's F, weibull"]


def test_mmf_is_approximate_for_the_car_centre_and_a_richer_curve_is_valid(cars):
    ranking = mm.compare(cars, ["mmf", study("car_centre").DOUBLE_MMF, "cubic"], tolerance=0.1)
    assert list(ranking) == ["double_mmf", "mmf", "cubic"]
    assert list(ranking.table.verdict) == ["valid", "approximate", "rejected"]


def test_mm1_gives_the_published_and_the_exact_curve():
    queue = study("mm1")
    runs = queue.read_runs()
    assert_within_sampling_error(queue.as_published(runs), queue.PUBLISHED, ["slope", "bend"])
    plain, controlled = (mm.fit(runs, "hyperbola", control_method=m) for m in ("none", "per_point"))
    for fit in (plain, controlled):
        assert (abs(fit.params - queue.EXACT) < 3 * fit.stderr).all()
    assert (controlled.stderr < 0.9 * plain.stderr).all()


def test_a_power_curve_on_the_log_scale_fails_both_tests_for_mm1():
    check = study("mm1").log_power(study("mm1").read_runs())
    assert check.verdict == "rejected"
    assert max(check.lack_of_fit.pvalue, check.cross_validation.pvalue) < 1e-6


def test_the_bank_needs_a_pole_and_then_gives_erlangs_answers():
    bank = study("bank")
    runs = bank.read_runs()
    power, pole = (mm.fit(runs, curve) for curve in ("power_law", bank.POOLED_POLE))
    errors = [mm.validate(fit).against(runs.x, bank.exact(runs.x)) for fit in (power, pole)]
    assert errors[0].mean_relative_error > 0.25
    assert errors[1].points.relative_error.max() < 0.12
    assert pole.params["capacity"] == pytest.approx(1, abs=0.03)
    for arrivals, target in bank.QUESTIONS:
        tellers = int(bank.tellers_needed(pole, arrivals, target).tellers)
        enough, one_fewer = bank.exact([(s, arrivals / s) for s in (tellers, tellers - 1)])
        assert enough < target < one_fewer


def test_the_loop_finds_the_lines_cycle_time_at_light_load():
    line, formula = simulator("production_line"), study("production_line").queueing_formula
    outcome = mm.run(
        lambda rate, rng: line.cycle_times(rate, rng, 2000),
        (0.05, 0.25),
        tolerance=0.1,
        budget=200,
        seed=1,
        candidates=["linear", "farazdaghi_harris"],
    )
    assert outcome.stopped == "verdict" and outcome.ranking.recommended
    fixed = mm.read(STUDIES / "production_line" / "runs.csv")
    rates, means = fixed.x[fixed.x <= 0.25], fixed.mean[fixed.x <= 0.25]
    np.testing.assert_allclose(outcome.ranking.best.predict(rates), means, rtol=0.1)
    np.testing.assert_allclose([formula(rate) for rate in rates], means, rtol=0.01)


def test_the_sought_layout_keeps_its_limit_by_the_queueing_formula():
    """The best layouts lie beyond rates at which most others are too slow.

    With so few runs about one search in three stops at a smaller line, and rounding decides which.
    """
    plan = study("production_line")

    def profit(seed):
        best = plan.seek_layout(seed, budget=200)
        rate, *machines = best.inputs.values()
        assert 32 < plan.queueing_formula(rate, machines) < 35.3 and sum(machines) <= 14
        assert best.objective.estimate == pytest.approx(plan.profit(rate, machines))
        return best.objective.estimate

    assert any(profit(seed) > 0.75 * 158.6 for seed in range(4))


def test_the_fleet_is_calibrated_and_sized_as_its_exact_chain_says():
    fleet, plan = simulator("fleet"), study("fleet")
    records = pd.read_csv(STUDIES / "fleet" / "records.csv")
    reading = {"x": list(fleet.REGION), "integers": ["mechanics", "spares"]}
    runs = [mm.read(STUDIES / "fleet" / "runs.csv", y=name, **reading) for name in plan.OUTPUTS]
    uncovered, downtime = (mm.compare(each, "power_law").surface for each in runs)
    found = mm.calibrate([uncovered, downtime], observed=records)
    exact = plan.exact_samples(records)
    assert ((found.table.lower < exact.median()) & (exact.median() < found.table.upper)).all()
    asked = {"subject_to": [(uncovered, None, 1)], "chance": 0.9, "uncertain": found.samples}
    best = mm.optimise(minimise="55*mechanics + 30*spares", **asked)
    assert best.inputs == {"mechanics": 4, "spares": 4}
    assert plan.exact_chance(exact[:300], 4, 3) < 0.9 < plan.exact_chance(exact[:300], 4, 4)


def test_the_help_desk_is_modelled_and_staffed_as_its_exact_chain_says():
    desk, plan = simulator("help_desk"), study("help_desk")
    runs = mm.read(
        STUDIES / "help_desk" / "runs.csv",
        x=list(plan.REGION),
        y="lost",
        integers=["agents", "places"],
    )
    assert runs.n_runs == 500 and not runs.warnings
    lost = mm.compare(runs, "second_order").surface
    total = lost.sensitivity().total
    assert total.idxmax() == "agents" and total["rule"] < 0.1
    best = mm.optimise(minimise="agents", subject_to=[(lost, None, 8)], hold={"rule": "oldest"})
    agents = best.inputs["agents"]
    assert desk.exact_lost(agents, 3.5, 0.25, 10) < 8 < desk.exact_lost(agents - 1, 3.5, 0.25, 10)
