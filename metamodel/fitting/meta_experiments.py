"""The meta-experiment: what control variates gain over many repeats of a whole experiment."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import FitError, InputError
from curves.lookup import CurveLike
from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.matching import in_common_terms
from metamodel.estimation.distributions import t_upper
from metamodel.fitting.named_curve import fit
from metamodel.support.arguments import check_probability

_ROWS = ["least_ratio", "predicted_ratio", "observed_ratio", "observed_loss_factor"]


def meta_experiment(
    experiments: Iterable[Experiment], curve: CurveLike, *, level: float = 0.95, **options: Any
) -> pd.DataFrame:
    """Measure what control variates gain, over many repeats of a whole experiment.

    Parameters
    ----------
    experiments : iterable of Experiment
        Independent repeats, each with controls. They must outnumber the parameters by three.
    curve : str, Curve or function
        As for `fit`.
    level : float
        The confidence of the intervals, which come from the jackknife on the log scale.
    **options
        Those of `fit`: `estimator`, `inference`, `transform`, `control_method`,
        `control_covariance`, `start`, `bounds`, `fixed`, `per_level`, `seed` and `y_range`.

    Returns
    -------
    data frame
        `estimate`, `lower` and `upper` for the rows `least_ratio`, `predicted_ratio`,
        `observed_ratio` and `observed_loss_factor`. Each ratio is a parameter's variance with the
        controls over that without. The observed one is the m-th root of a ratio of determinants.

    Examples
    --------
    >>> x, draws = np.arange(5.0), np.random.default_rng(0).normal(size=(20, 2, 5, 8))
    >>> repeats = [mm.Experiment(x, x[:, None] + c + e, controls=c) for c, e in draws]
    >>> table = mm.meta_experiment(repeats, "linear", control_method="shared")
    >>> bool(table.lower["observed_ratio"] < 0.5 < table.upper["observed_ratio"])
    True
    """
    check_probability("level", level)
    ratios, controlled, plain, first = [], [], [], None
    for repeat, runs in enumerate(experiments, 1):
        if getattr(runs, "controls", None) is None:
            raise InputError(f"Repeat {repeat} is not an Experiment with controls.")
        first = first or runs
        result = fit(in_common_terms([first, runs])[1], curve, **options)
        if result.problems:
            raise FitError(f"Repeat {repeat} has no clean fit. {result.problems[0]}")
        summary, free = result.control_summary, result.estimate.free
        ratios.append((summary.least_ratio, summary.predicted_ratio) if summary else (1.0, 1.0))
        controlled.append(result.params[free])
        plain.append(summary.estimates["estimate_without"][free] if summary else controlled[-1])
    count = len(ratios)
    if not count or count < len(plain[0]) + 3:
        raise InputError("A meta-experiment needs at least three more repeats than parameters.")

    stated = np.array(ratios)
    least, predicted = np.log(np.vstack([stated.mean(0), (stated.sum(0) - stated) / (count - 1)])).T
    observed = _log_variances(np.array(controlled)) - _log_variances(np.array(plain))
    logs = np.stack([least, predicted, observed, observed - least])
    half = t_upper(count - 1, (1 - level) / 2) * np.sqrt((count - 1) * logs[:, 1:].var(axis=1))
    table = np.exp(logs[:, :1] + half[:, None] * [0, -1, 1])
    return pd.DataFrame(table, index=_ROWS, columns=["estimate", "lower", "upper"])


def _log_variances(estimates: Array) -> Array:
    """The log generalised variance a parameter: of all repeats, then without each in turn."""
    count, size = estimates.shape
    basis, triangle = np.linalg.qr(estimates - estimates.mean(axis=0))
    whole = 2 * np.log(np.abs(np.diag(triangle))).sum()
    without = whole + np.log1p(-count / (count - 1) * (basis**2).sum(axis=1))
    return np.append(whole, without) / size
