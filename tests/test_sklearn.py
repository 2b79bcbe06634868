import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import metamodel as mm
from metamodel.sklearn import MetamodelRegressor

pytestmark = pytest.mark.filterwarnings("ignore::metamodel.MetamodelWarning")


@parametrize_with_checks([MetamodelRegressor(candidates="linear")])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_names_of_columns_are_checked():
    check_dataframe_column_names_consistency("ours", MetamodelRegressor(candidates="linear"))


def test_a_pipeline_is_cross_validated():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, (40, 1))
    y = 5 * np.exp(-x[:, 0]) + rng.normal(0, 0.05, 40)
    model = MetamodelRegressor(candidates=["linear", "a*exp(b*x)"])
    folds = KFold(3, shuffle=True, random_state=0)
    assert cross_val_score(make_pipeline(StandardScaler(), model), x, y, cv=folds).min() > 0.99


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "site": 7.0,
            "load": rng.uniform(0, 1, 40),
            "rule": rng.choice(["fifo", "lifo"], 40),
            "warm": rng.random(40) < 0.5,
            "plan": pd.Categorical(rng.choice([10, 30], 40)),
        }
    )
    return frame, 3 * frame.load + (frame.rule == "lifo") + 2 * frame.warm - (frame.plan == 30)


def test_labels_and_constant_columns(frame):
    x, y = frame
    formula = 'k + a*load + b*(rule == "lifo") + c*(warm == "True") + d*(plan == "30")'
    model = MetamodelRegressor(candidates=formula).fit(x, y.rename("wait"))
    space = model.metamodel_.runs.space
    assert space.names == ("load", "rule", "warm", "plan")
    assert space.labels == ((), ("fifo", "lifo"), (False, True), (10, 30))
    mean, stderr = model.predict(x, return_std=True)
    assert_allclose([mean, model.predict(x), stderr], [y, y, 0 * y], atol=1e-8)
    with pytest.raises(mm.InputError, match="Its levels are 'fifo' and 'lifo'"):
        model.predict(x.assign(rule="random"))
    with pytest.raises(ValueError, match="missing label"):
        model.fit(x.assign(rule=x.rule.mask(x.load > 0.5)), y)
    with pytest.raises(ValueError, match="oops"):
        model.fit(x.assign(load=x.load.astype(object).mask(x.load > 0.9, "oops")), y)


def test_columns_go_by_name_or_position():
    x = np.array([[1, 10], [2, 20], [3, 10], [4, 20]])
    model = MetamodelRegressor(candidates='a*x1 + b*(x2 == "20")', integers=0, categorical=["x2"])
    space = model.fit(x, [1, 3, 3, 5]).metamodel_.runs.space
    assert space.integers == ("x1",) and space.labels[1] == (10, 20)
    assert model.predict([[3, 20]]) == pytest.approx([4])
    with pytest.raises(mm.InputError, match="not a column"):
        model.set_params(integers=[2]).fit(x, [1, 3, 3, 5])


def test_too_few_design_points_for_a_comparison():
    model = MetamodelRegressor().fit([[0, 5], [0, 5], [2, 6], [2, 6]], [1, 3, 5, 7])
    assert model.ranking_ is None and model.predict([[0, 5], [2, 6]]) == pytest.approx([2, 6])
    assert model.fit([[4], [4]], [1, 2]).predict([[4]]) == pytest.approx([1.5])


def test_the_toolkit_does_not_load_scikit_learn():
    code = "import metamodel, sys; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_mask_of_categories_and_a_constant_that_changes():
    x = np.array([(a, 7, code) for a in (1, 2, 3) for code in (5, 1, 9)], float)
    model = MetamodelRegressor(candidates="linear", categorical=[False, False, True]).fit(
        x, x[:, 0]
    )
    assert model.metamodel_.runs.space.labels == ((), (1, 5, 9))
    with pytest.warns(mm.MetamodelWarning, match="x2 was 7 in all the runs.* of 8"):
        assert model.predict([[2, 8, 5]]) == pytest.approx([2])
    with pytest.raises(mm.InputError, match="each of 3 columns"):
        MetamodelRegressor(categorical=[True]).fit(x, x[:, 0])
