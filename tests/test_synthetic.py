"""The checks of Monte Carlo rates can fail on both sides, and refuse samples that could not."""

import numpy as np
import pytest

from tests.synthetic import level_holds, rate_within


@pytest.mark.parametrize(("rate", "accepted"), [(0.024, False), (0.05, True), (0.1, False)])
def test_half_and_twice_the_rate_fail(rate, accepted):
    def uniform(count):
        return (np.arange(count) + 0.5) / count

    assert rate_within(uniform(700) < rate, 0.05, 0.05) == accepted
    assert rate_within(uniform(700) > rate, 0.95, 0.95) == accepted
    assert level_holds(uniform(260) ** (np.log(0.05) / np.log(rate))) == accepted


def test_too_small_a_sample_is_refused():
    with pytest.raises(ValueError, match="too few"):
        rate_within(np.ones(600), 0.95)
    with pytest.raises(ValueError, match="too few"):
        level_holds(np.full(200, 0.4))
