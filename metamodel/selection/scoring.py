"""The steps that one candidate goes through: fit, score and judge."""

import math

import numpy as np

from curves.curve import Curve
from curves.errors import FitError, InputError
from metamodel.estimation import Fit
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.fitting import fit_curve
from metamodel.estimation.formula.parameters import Values
from metamodel.estimation.noise.noise_model import Noise
from metamodel.selection.candidates import Candidate
from metamodel.support.formatting import counted
from metamodel.validation.bound import Standard
from metamodel.validation.result import judge

# The price of a parameter, in multiples of ln N.
_PENALTY = 2.0
# Many curves of its size can mimic a line or a plane, and one of them would win by luck.
_STRAIGHT_CREDIT = 4.0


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


def score(estimate: Estimate) -> float:
    """The information criterion, which needs no validation. Less is better."""
    errors, curve = estimate.noise.errors, estimate.curve
    runs, parameters = float(errors.moments.count.sum()), len(curve.parameters)
    penalty = _PENALTY * parameters * math.log(runs) - _STRAIGHT_CREDIT * curve.is_straight
    if errors.unweighted:
        # Where the variance is fitted too, a curve with few runs to spare fits well by luck.
        penalty += 2 * parameters * (parameters + 1) / max(runs - parameters - 1, 0.25)
    return errors.deviance(estimate.optimum) + penalty


def judged(estimate: Estimate | Candidate, standard: Standard) -> Candidate:
    if isinstance(estimate, Candidate):
        return estimate
    try:
        validation = judge(Fit(estimate), standard)
    except (FitError, np.linalg.LinAlgError) as error:
        return Candidate(estimate.curve, status="failed", reason=str(error))
    deviance = estimate.noise.errors.deviance(estimate.optimum)
    return Candidate(estimate.curve, validation, deviance=deviance, criterion=score(estimate))
