"""The steps that one candidate goes through: fit, score and judge."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from curves.curve import Curve
from curves.errors import FitError, InputError
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.fitting import fit_curve
from metamodel.estimation.formula.parameters import Values, problem_for
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.noise.noise_model import Noise
from metamodel.fitting import Fit
from metamodel.selection.candidates import Candidate
from metamodel.solver.local import descend
from metamodel.solver.optimum import examine
from metamodel.solver.problem import Whitening
from metamodel.support.formatting import counted
from metamodel.support.price import price_of_parameter, small_sample_price
from metamodel.support.tolerance import Standard
from metamodel.validation.result import judge

# Many curves of its size can mimic a line or a plane, and one of them would win by luck.
_STRAIGHT_CREDIT = 4.0
# For a chance that curve is the logit. One that is cut off at 0 or 1 gains about this much by
# luck, as its corner can sit just beside the last success.
_CUT_OFF = 3.0
# Likewise the constant, which must also hold off the line where there is only noise.
_CONSTANT_CREDIT = 6.0
# Curves this near at so many places are the same, as one may hold the other only in a limit.
_SAME, _PLACES = 3e-4, 64


def fitted(
    noise: Noise, curve: Curve, seed: int, start: Values | None = None
) -> Estimate | Candidate:
    """The fit, from a warm start if there is one, or else a candidate that says why it has none."""
    size, points = len(curve.parameters), noise.runs.n_points
    if size >= points:
        reason = (
            f"Too few design points: it has {counted(size, 'parameter')}, and "
            f"testing it needs more than the {points} points of the data."
        )
        return Candidate(curve, status="skipped", reason=reason)
    try:
        return fit_curve(noise, curve, seed=seed, start=start)
    except InputError as error:
        return Candidate(curve, status="skipped", reason=str(error))
    except (FitError, np.linalg.LinAlgError) as error:
        return Candidate(curve, status="failed", reason=str(error))


def deviance(estimate: Estimate, noise: Noise) -> float:
    """On the error model that all candidates share, whatever weights this one was fitted on."""
    optimum = estimate.optimum
    if estimate.noise is not noise:
        optimum = examine(problem_for(noise, estimate.curve, optimum.problem.limits), optimum.theta)
        optimum = replace(optimum, cost=max(optimum.cost - float(optimum.pull @ optimum.pull), 0.0))
    return noise.errors.deviance(optimum)


def penalty(curve: Curve, size: int, noise: Noise) -> float:
    runs = float(noise.errors.moments.count.sum())
    price = size * price_of_parameter(runs)
    if noise.plain.dispersion:
        price += _CUT_OFF * curve.model.has_kinks - _STRAIGHT_CREDIT * curve.is_logit
    else:
        price -= _STRAIGHT_CREDIT * curve.is_straight
    price -= _CONSTANT_CREDIT * (not curve.inputs_used)
    return price + noise.errors.unweighted * small_sample_price(size, runs)


def score(estimate: Estimate) -> float:
    """The information criterion, which needs no validation. Less is better."""
    noise, curve = estimate.noise, estimate.curve
    return deviance(estimate, noise) + penalty(curve, len(curve.parameters), noise)


def contains(outer: Estimate, inner: Estimate) -> bool:
    """Whether the one curve can be the other, for some values of its parameters."""
    if len(outer.theta) < len(inner.theta):
        return False
    # Between the runs too, as at two levels every power is a line.
    x = np.vstack([inner.runs.inputs[:_PLACES], inner.runs.region.sample(_PLACES)])
    y, plain = inner.values(x), outer.optimum.problem.untransformed()
    problem = replace(plain, x=x.T, y=y, whiten=Whitening(np.ones(len(y)) / np.abs(y).max()))
    nearest = descend(problem, outer.theta, 30)
    return bool(nearest and nearest.cost < (_SAME * nearest.size) ** 2)


def judged(
    estimate: Estimate,
    noise: Noise,
    standard: Standard,
    surface: Callable[[], Blend],
    size: int = 0,
    nats: float = 0.0,
) -> Candidate:
    """`size` counts the parameters that a grown formula has written in as constants too, and
    `nats` is the length of a law's description.
    """
    curve = estimate.curve
    try:
        validation = judge(Fit(estimate, surface), standard)
        misfit, size = deviance(estimate, noise), size or len(curve.parameters)
    except (FitError, np.linalg.LinAlgError) as error:
        return Candidate(curve, status="failed", reason=str(error))
    criterion = misfit + penalty(curve, size, noise) + 2 * nats
    return Candidate(curve, validation, deviance=misfit, criterion=criterion, size=size, nats=nats)
