import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import metamodel as mm
from tests.reporting.cases import LABELS, X, noisy, result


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
        "around": mm.seek(lambda x, rng: x + rng.normal(), (0, 9), minimise="y", budget=20, seed=1),
        "calibration": mm.calibrate(ranking.best, observed={ranking.runs.y_name: (11, 0.5)}),
        "frontier": mm.frontier(minimise=[ranking.best], maximise=ranking.runs.x_names, points=3),
        "propagation": ranking.best.propagate({"x": "uniform(2, 5)"}),
        "contour": result("grown"),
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
    fit = result("grown").best
    mm.plots.curve(fit, input="load", hold={"policy": LABELS[0]}, ax=ax)
    x, y = line(ax, fit.curve.name).get_data()
    np.testing.assert_allclose(y, fit.predict({"load": x, "servers": 2, "policy": LABELS[0]}))
    with pytest.raises(mm.InputError, match="is not a level of policy"):
        mm.plots.curve(fit, hold={"policy": "lifo"}, ax=ax)


def test_a_whole_input_is_drawn_at_whole_values(ax):
    fit = result("grown").best
    mm.plots.curve(fit, input="servers", ax=ax)
    assert line(ax, fit.curve.name).get_xdata().tolist() == [1, 2, 3, 4]
    assert not (ax.get_xticks() % 1).any()


@pytest.mark.parametrize("name", ["curve", "candidates", "residuals", "groups", "contour"])
def test_a_category_is_drawn_by_its_labels_with_nothing_between(name, ax):
    ranking = result("grown")
    along = {"inputs": ("policy", "load")} if name == "contour" else {"input": "policy"}
    getattr(mm.plots, name)({"one": ranking} if name == "groups" else ranking, ax=ax, **along)
    assert {each.get_text()[:4] for each in ax.get_xticklabels()} == {each[:4] for each in LABELS}
    joined = [each for each in ax.lines if each.get_linestyle() != "None"]
    assert all(list(each.get_ydata()) in ([], [0, 0]) for each in joined)


def test_a_loaded_surface_is_plotted_with_its_own_band(ax, tmp_path):
    surface = mm.load(result("grown").surface.save(tmp_path / "surface.json"))
    mm.plots.curve(surface, input="servers", hold={"load": 0.5, "policy": "fifo"}, ax=ax)
    where = {"load": 0.5, "servers": [1, 2, 3, 4], "policy": "fifo"}
    band = surface.band(where, kind="simultaneous")
    np.testing.assert_allclose(line(ax, "surface").get_ydata(), band.prediction)
    drawn = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([drawn.min(), drawn.max()], [band.lower.min(), band.upper.max()])
    for name in ("contour", "left_out", "misfit", "residuals", "normality", "spread"):
        assert getattr(mm.plots, name)(surface, ax=Figure().add_subplot()).has_data()
    with pytest.raises(mm.InputError, match="a Surface has none"):
        mm.plots.region(surface, ax=ax)


def test_left_out_points_are_those_of_a_refit(ax):
    y = noisy(5 + 2 * X, 1)[:, 0]
    mm.plots.left_out(mm.fit(mm.Experiment(X, y), "a + b*x"), ax=ax)
    refits = [np.polyval(np.polyfit(np.delete(X, i), np.delete(y, i), 1), X[i]) for i in range(10)]
    np.testing.assert_allclose(line(ax, "formula").get_data(), [y, refits])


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
