"""Runs whose steps are an input, and are correlated."""

from dataclasses import replace

import numpy as np
import pytest

import metamodel as mm
from metamodel.estimation.kriging import blending
from tests.outcomes import COURSES, Course

pytestmark = pytest.mark.filterwarnings("ignore::curves.errors.MetamodelWarning")


def true_fit(course, runs):
    rate = "rate" if course.settings > 1 else "1"
    start = {"a": 100, "b": 4 / course.steps}
    return mm.fit(runs, f"a*{rate}*(1 - exp(-b*{rate}*step))", start=start)


def covered(band, truth):
    return np.mean((band.lower <= truth) & (truth <= band.upper))


@pytest.mark.parametrize("course", COURSES[::2] + COURSES[-1:], ids=lambda course: course.name)
def test_a_true_curve_is_covered_and_seldom_rejected(course, rng):
    shares, rejected = [], 0
    for _ in range(30):
        fit, (x, truth) = true_fit(course, course.read(course.frame(rng))), course.places(40, rng)
        shares.append(covered(fit.band(x), truth))
        rejected += mm.validate(fit).verdict == "rejected"
    assert np.mean(shares) > 0.86 and rejected <= 5


def test_a_wrong_curve_is_still_rejected(rng):
    course = Course("", 30, 3, 12, 0.9)
    fit = mm.fit(course.read(course.frame(rng)), "a*rate*sqrt(step)")
    assert "steps of a run along step are correlated" in fit.reason
    assert mm.validate(fit).verdict == "rejected"


def test_the_surface_is_no_surer_than_its_runs_allow(rng):
    """Where a run keeps its own pace, no smoothing along the steps can average that away."""
    course = Course("", 4, 6, 30, 0.0, pace=0.3)
    runs = course.read(course.frame(rng))
    late = runs.inputs[runs.inputs[:, 1] > 20]
    stated = mm.compare(runs, "first_order").surface.band(late).stderr / course.mean(*late.T[::-1])
    assert stated.median() > 0.7 * 0.3 / np.sqrt(4 * 6)


def test_cross_validation_leaves_out_whole_runs(rng):
    course = Course("", 10, 3, 12, 0.9, own_labels=False)
    runs = course.read(course.frame(rng))
    folds = blending._folds(true_fit(course, runs).estimate.noise, 0)
    assert [len(set(runs.inputs[fold, 0])) * 12 for fold in folds] == [*map(len, folds)]


def test_a_course_is_told_by_its_runs_and_not_by_its_name(rng):
    course = Course("", 6, 4, 10, 0.9)
    frame = course.frame(rng).rename(columns={"step": "depth"})
    assert "along depth" in mm.fit(mm.read(frame, x=["rate", "depth"], y="y"), "first_order").reason
    white = replace(course, memory=0.0)
    assert true_fit(white, white.read(white.frame(rng))).estimator == "smoothed"


def test_the_chance_at_each_step_allows_for_it_too(rng):
    course = Course("", 1, 40, 60, 0.98)
    frame = course.frame(rng)
    tied = mm.fit(mm.read(frame, x="step", y="chance(y > 90)"), "logit")
    loose = mm.fit(mm.read(frame.drop(columns="run"), x="step", y="chance(y > 90)"), "logit")
    assert tied.params.tolist() == pytest.approx(loose.params.tolist())
    assert (tied.stderr > 2 * loose.stderr).all()
