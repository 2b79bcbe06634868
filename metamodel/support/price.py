"""The one price of complexity, in units of deviance.

Curves, grown terms and the members of a surface all pay it.
"""

import math

# In multiples of ln n. The BIC has 1, but among many candidates one gains more than that by luck.
_PRICE = 2.0


def price_of_parameter(count: float) -> float:
    """`count` values stand behind the deviance: runs, or points where it fits their misfit too."""
    return _PRICE * math.log(count)


def small_sample_price(size: float, count: float) -> float:
    """What the AICc adds where the variance is fitted too, as few spare values fit by luck."""
    return 2 * size * (size + 1) / max(count - size - 1, 0.5)
