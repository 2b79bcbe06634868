import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import metamodel as mm
from tests.reporting.cases import X, noisy, result


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


@pytest.fixture(scope="module")
def arguments():
    ranking = result("valid")
    outcome = mm.run(
        lambda x, rng: 9 + x + rng.normal(),
        (0, 9),
        tolerance=0.2,
        budget=200,
        seed=1,
        candidates="a + b*x",
    )
    return dict.fromkeys(mm.plots.__all__, ranking) | {
        "agreement": ranking.validation.against([2, 3], [9, 11]),
        "contour": result("three_inputs"),
        "groups": {"_first": ranking, "$second": result("controlled")},
        "history": outcome,
        "warmup": mm.detect_warmup(np.random.default_rng(0).normal(size=9000)),
    }


@pytest.mark.parametrize("name", mm.plots.__all__)
def test_a_plot_draws_on_the_given_axes_and_leaves_the_settings(name, arguments, ax):
    before = matplotlib.rcParams.copy()
    assert getattr(mm.plots, name)(arguments[name], ax=ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel() and ax.get_ylabel()
    assert dict.items(matplotlib.rcParams) == dict.items(before)
    with pytest.raises(mm.InputError):
        getattr(mm.plots, name)("runs.csv", ax=ax)


def test_without_axes_a_plot_makes_its_own():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = mm.plots.curve(result("valid")).figure
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)


def test_the_curve_plot_shows_the_fit_and_all_runs(ax):
    fit = result("valid").best
    x, y = line(mm.plots.curve(fit, ax=ax), fit.curve.name).get_data()
    np.testing.assert_allclose(y, fit.predict(x))
    np.testing.assert_array_equal(line(ax, "runs").get_ydata(), fit.runs.y)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear")


def test_a_slice_holds_the_other_inputs(ax):
    fit = result("three_inputs").best
    mm.plots.curve(fit, input="x2", hold={"x3": 3}, ax=ax)
    x, y = line(ax, fit.curve.name).get_data()
    np.testing.assert_allclose(y, fit.predict({"x1": 2, "x2": x, "x3": 3}))


def test_axes_turn_logarithmic_over_decades(ax):
    mm.plots.curve(result("many_points"), ax=ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_a_pole_breaks_the_line_and_does_not_set_the_limits(ax):
    fit = result("pole")
    y = line(mm.plots.curve(fit, ax=ax), fit.curve.name).get_ydata()
    assert np.isnan(y).any()
    assert np.ptp(ax.get_ylim()) < 3 * np.ptp(fit.runs.y)


def test_a_steep_but_sound_curve_is_not_broken(ax):
    fit = mm.fit(mm.Experiment(X, noisy(1.0 * (X > 5), sd=0.01)), "a/(1 + exp(-900*(x - 5.5)))")
    assert np.isfinite(line(mm.plots.curve(fit, ax=ax), fit.curve.name).get_ydata()).all()


def test_the_region_plot_has_the_bonferroni_box(ax):
    fit = result("valid").best
    box = mm.plots.region(fit, "b", "a", level=0.9, ax=ax).patches[-1].get_bbox()
    np.testing.assert_allclose(box.get_points().T, fit.conf_int(0.9).loc[["b", "a"]])


def test_the_warmup_plot_marks_each_cut(ax):
    series = 5 * np.exp(-np.arange(2000) / 50) + np.random.default_rng(0).normal(0, 0.2, 2000)
    found = [mm.detect_warmup(series, method) for method in ("mser5", "welch")]
    mm.plots.warmup(found, ax=ax)
    for each in found:
        assert line(ax, f"{each.method}: {each.cut:,}").get_xdata()[0] == each.cut
