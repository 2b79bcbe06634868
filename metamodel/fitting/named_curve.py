"""`fit`: one curve that the user names."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from curves.lookup import CurveLike
from metamodel.data import Experiment
from metamodel.estimation.formula.fitting import fit_curve
from metamodel.estimation.formula.parameters import Bounds, Values, calling_for, curve_for
from metamodel.estimation.noise.noise_model import Settings, choose_noise
from metamodel.fitting.fitted import Fit
from metamodel.support.possible import Ends


def fit(
    runs: Experiment,
    curve: CurveLike,
    *,
    estimator: str = "auto",
    inference: str = "calibrated",
    transform: str | None = None,
    control_method: str = "auto",
    control_covariance: ArrayLike | None = None,
    start: Values | None = None,
    bounds: Bounds | None = None,
    fixed: Values | None = None,
    per_level: Sequence[str] | str | None = None,
    seed: int = 0,
    y_range: Ends | None = None,
) -> Fit:
    """Fit one curve to the runs. No starting values are needed.

    Parameters
    ----------
    runs : Experiment
        The simulator's output.
    curve : str, Curve or callable
        A catalogue name, a formula, a curve or a function ``f(x, a, b, ...)``.
    estimator : {"auto", "ols", "wls", "ewls", "smoothed", "gls", "sandwich", "binomial"}
        How the runs are weighted. `auto` chooses from their noise, and `Fit.reason` says why.
    inference : {"calibrated", "classical"}
        Calibrated intervals allow for the weights being estimated. Classical ones are the
        textbook's.
    transform : {"log", "sqrt"}, optional
        Applied to both the runs and the curve, so the parameters keep their meaning.
    control_method : {"auto", "per_point", "smoothed", "shared", "none"}
        How the coefficients of any control variates are estimated.
    control_covariance : array_like, optional
        For `shared`, the known covariance matrix of the response and then the controls.
    start : mapping or sequence, optional
        Starting values, by name or in order. A full start means a local fit from there, and a
        partial one guides the search.
    bounds : mapping, optional
        ``(lower, upper)`` by name, with None for an open side. `curve_fit`'s form works too.
    fixed : mapping, optional
        Values by name, for parameters that are not to be fitted.
    per_level : str or list of str, optional
        The parameters that take a value for each level of the categories. The others are shared.
    seed : int, default 0
        Seeds the search for starts, and any later draws.
    y_range : pair of float, optional
        The least and the greatest value that the response can take, with None for no limit. The
        curve is cut off there.

    Returns
    -------
    Fit
        Look at its `problems` before you use it, and test it with `validate`.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> mm.fit(runs, "a*x/(c - x)").params.round(1).to_dict()
    {'a': 1.0, 'c': 1.0}
    """
    settings = Settings(
        estimator, inference, transform, control_method, control_covariance, y_range
    )
    noise = choose_noise(runs, settings)
    resolved = curve_for(runs, curve, per_level, calling_for(start, bounds, fixed))
    return Fit(fit_curve(noise, resolved, start=start, bounds=bounds, fixed=fixed, seed=seed))
