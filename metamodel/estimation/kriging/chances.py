"""Shares of trials as observations to krige, on their own scale and on the logit's.

A share of 0 or 1 has no logit, and no variance of its own. So both are taken about a smooth chance
p: the logit is logit(p) + (share − p)/w, with the variance 1/(n·w), where w = p(1 − p). That p is
found by kriging such logits and repeating, which is iteratively reweighted least squares.
"""

import numpy as np

from metamodel.estimation.kriging.member import Member
from metamodel.estimation.kriging.observations import Observations, observe
from metamodel.estimation.noise.noise_model import Noise
from metamodel.support.links import IDENTITY, LOGIT

# The kernel is fitted in each round, and held for its steps.
_ROUNDS, _STEPS, _LONGEST_STEP = 2, 3, 3.0
# A logit stays within this of the log of the trials at and around its point. Farther out, a point
# with no successes would have no weight, and would no longer hold a formula down.
_REACH, _NEIGHBOURHOODS = 3.0, 50


def chance_scales(noise: Noise) -> list[Observations]:
    moments, space = noise.original, noise.runs.region.space
    reach = np.log(moments.count + moments.count.sum() / _NEIGHBOURHOODS) + _REACH
    logits = np.full(len(reach), LOGIT(np.average(moments.mean, weights=moments.count)))
    kernel = None
    for step in range(_ROUNDS * _STEPS):
        data = observe(noise, LOGIT, about=LOGIT.inverse(logits))
        if kernel is None or not step % _STEPS:
            kernel = Member.fitted(space, data, None, kernel).kernel
        change = LOGIT(Member(space, data, None, kernel).values(data.x)) - logits
        logits = np.clip(logits + change.clip(-_LONGEST_STEP, _LONGEST_STEP), -reach, reach)
    return [observe(noise, link, about=LOGIT.inverse(logits)) for link in (IDENTITY, LOGIT)]
