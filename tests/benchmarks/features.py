import numpy as np
import statsmodels.api as sm
from sklearn.preprocessing import PolynomialFeatures

import metamodel as mm
from tests.benchmarks.surfaces import kriging


def quadratic(runs, x):
    return PolynomialFeatures(2).fit_transform(2 * runs.space.scaled(x) - 1)


def logistic(runs, x):
    terms = quadratic(runs, runs.inputs)
    model = sm.GLM(runs.mean, terms, sm.families.Binomial(), var_weights=runs.count)
    return model.fit().predict(quadratic(runs, x))


def kriged_shares(runs, x):
    """Each share has the binomial variance, with half a success and half a failure added."""
    share = (runs.mean * runs.count + 0.5) / (runs.count + 1)
    shares = mm.Experiment.from_summary(
        runs.inputs, runs.mean, np.sqrt(share * (1 - share)), runs.count
    )
    return kriging(shares, x).clip(0, 1)


def quantile_regression(runs, x, share):
    """On the logs if the runs are positive."""
    logs = (runs.y > 0).all()
    model = sm.QuantReg(
        np.log(runs.y) if logs else runs.y, quadratic(runs, runs.inputs[runs.point])
    )
    found = model.fit(share).predict(quadratic(runs, x))
    return np.exp(found) if logs else found


def kriged_percentiles(runs, x, share):
    """Each point's own, with the variance of its bootstrap."""
    table = runs.y[np.argsort(runs.point, kind="stable")].reshape(runs.n_points, -1)
    picks = np.random.default_rng(0).integers(table.shape[1], size=(200, table.shape[1]))
    spread = np.quantile(table[:, picks], share, axis=2).std(axis=1) * np.sqrt(runs.count)
    own = mm.Experiment.from_summary(
        runs.inputs, np.quantile(table, share, axis=1), spread, runs.count
    )
    return kriging(own, x)
