"""Fronts of trade-offs, against exact ones."""

import numpy as np
import pandas as pd
import pytest

import metamodel as mm
from tests.questions.known import exactly, grid, noisy

SQUARE, CUBE = grid(a=(0, 1), b=(0, 1)), grid(4, a=(0, 1), b=(0, 1), c=(0, 1))


def gaps(table, goals):
    """From each setting to its nearest neighbour, with each goal scaled by its range."""
    places = (table[goals] / np.ptp(table[goals].to_numpy(), axis=0)).to_numpy()
    return np.sort(np.linalg.norm(places - places[:, None], axis=2))[:, 1]


def test_a_convex_front_and_its_knee():
    near, far = (exactly(SQUARE, f"(a - {c})^2 + (b - {c})^2", n) for c, n in [(0, "u"), (1, "v")])
    table = mm.frontier(minimise=[near, far])
    assert len(table) == 33 and table.u.is_monotonic_increasing
    np.testing.assert_allclose(table.a, table.b, atol=2e-3)
    np.testing.assert_allclose(table.a.iloc[[0, -1]], [0, 1], atol=2e-3)
    assert table.a[table.knee].item() == pytest.approx(0.5, abs=0.02)
    assert gaps(table, ["u", "v"]).min() > 0.7 * gaps(table, ["u", "v"]).max()
    assert ((table.u_lower < table.u) & (table.u < table.u_upper)).all()


def test_a_front_that_is_not_convex(tmp_path):
    # Zitzler, Deb and Thiele's second problem. A weighted sum finds only its two ends.
    bent = exactly(CUBE, "1 + 4*(b + c) - a^2/(1 + 4*(b + c))")
    table = mm.frontier(minimise=["a", bent])
    np.testing.assert_allclose(table.y, 1 - table.a**2, atol=1e-5)
    assert table.a.diff().max() < 0.06 and table.a.iloc[[0, -1]].tolist() == pytest.approx([0, 1])
    assert table.knee.sum() == 1 and "no real knee" in table.attrs["summary"]
    page = mm.report(table, tmp_path / "front.html").read_text()
    assert "no real knee" in page and "<img" in page


def test_a_front_in_pieces():
    table = mm.frontier(minimise=["a", exactly(grid(9, a=(0, 1), b=(0, 1)), "b - a*sin(16*a)")])
    a = np.linspace(0, 1, 100_001)
    least = np.minimum.accumulate(-a * np.sin(16 * a))
    np.testing.assert_allclose(table.y, np.interp(table.a, a, least), atol=1e-4)
    assert (table.a.diff() > 0.15).sum() == 2


def test_three_goals_on_a_sphere():
    radius, turn = "(1 + (c - 0.4)^2)", "1.5707963"
    shapes = [f"cos({turn}*a)*cos({turn}*b)", f"cos({turn}*a)*sin({turn}*b)", f"sin({turn}*a)"]
    goals = [
        exactly(CUBE, f"{radius}*{each}", name) for each, name in zip(shapes, "uvw", strict=True)
    ]
    table = mm.frontier(minimise=goals, points=20)
    np.testing.assert_allclose(np.linalg.norm(table[[*"uvw"]], axis=1), 1, atol=1e-3)
    assert len(table) == 20 and gaps(table, [*"uvw"]).min() > 0.2


@pytest.mark.parametrize("ends", [(None, 1), (1, 1)])
def test_limits_shape_the_front(ends):
    table = mm.frontier(maximise=["a", exactly(SQUARE, "b")], subject_to=[("a^2 + b^2", *ends)])
    np.testing.assert_allclose(table.a**2 + table.b**2, 1, atol=1e-6)
    assert len(table) == 33 and gaps(table, ["a", "y"]).max() < 0.1


def test_whole_inputs_and_labels_give_every_unbeaten_setting():
    x = grid(n=[1, 2, 3, 4, 5, 6], rule=["slow", "fast"])
    wait, cost = x.rule.map({"slow": 10, "fast": 4.5}) / x.n, 3 * x.n + 7 * (x.rule == "fast")
    fit = mm.fit(noisy(x, wait, "wait", integers="n"), "c/n", per_level="c")
    table = mm.frontier(minimise=[fit, "3*n + 7*(rule == 'fast')"])
    unbeaten = [not ((wait < w) & (cost <= c)).any() for w, c in zip(wait, cost, strict=True)]
    expected = x[unbeaten].loc[wait[unbeaten].sort_values().index].reset_index(drop=True)
    pd.testing.assert_frame_equal(table[["n", "rule"]], expected)


def test_a_limit_with_a_chance_and_names_that_clash():
    rough, other = exactly(SQUARE, "a + b", sd=0.3), exactly(SQUARE, "b")
    table = mm.frontier(maximise=["a", other], subject_to=[(rough, None, 1)], chance=0.9, points=5)
    np.testing.assert_allclose(table.y_2_chance, 0.9, atol=1e-4)
    np.testing.assert_allclose(table.y, table.b, atol=1e-5)


def test_goals_that_agree_and_limits_that_nothing_meets():
    fit = exactly(SQUARE, "a + b")
    table = mm.frontier(minimise=[fit, "a"])
    assert len(table) == 1 and "no conflict" in table.attrs["summary"]
    with pytest.warns(mm.MetamodelWarning, match="No setting in the region meets the limits"):
        none = mm.frontier(minimise=[fit], maximise="a", subject_to=[(fit, 3, None)])
    assert none.empty and {"a", "b", "y", "y_chance", "knee"} <= {*none.columns}
    for goals in ([fit], [fit, "a", "b", "a*b"]):
        with pytest.raises(mm.InputError, match="two or three goals"):
            mm.frontier(minimise=goals)
