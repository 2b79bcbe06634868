import numpy as np
import pytest

import metamodel as mm
from tests.synthetic import HYPERBOLA

pytestmark = pytest.mark.filterwarnings("ignore:The runs are strongly skewed")


def sides(runs, method="bonferroni", **options):
    fit = mm.fit(runs, "hyperbola", start=HYPERBOLA.params, **options)
    return np.abs(fit.conf_int(method=method).to_numpy().T - fit.params.to_numpy())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_parameter_that_is_one_mean_gets_halls_interval(sign):
    # The same runs, scaled, have the same skewness at both points.
    y = sign * np.outer([1, 5], np.geomspace(1, 1e4, 20))
    fit = mm.fit(mm.Experiment([0] * 20 + [1] * 20, y.ravel()), "a + b*x", estimator="ewls")
    interval = mm.mean_interval(y[0])
    assert sign * interval.skewness > 2
    ends = fit.conf_int(method="individual").loc["a"]
    assert list(ends) == pytest.approx([interval.lower, interval.upper])


def test_only_calibrated_boxes_on_skewed_runs_are_lengthened():
    rng = np.random.default_rng(0)
    skewed, normal = (HYPERBOLA.runs(rng, 10, noise) for noise in ("exponential", "normal"))
    below, above = sides(skewed)
    assert above[0] > 1.05 * below[0]  # The curve rises with its first parameter.
    for below, above in (
        sides(normal),
        sides(skewed, estimator="ewls", inference="classical"),
        sides(skewed, "scheffe"),
    ):
        assert below == pytest.approx(above)
