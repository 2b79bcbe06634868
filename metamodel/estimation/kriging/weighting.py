"""The say that each member of a blend has at a place, from the members' values there.

Cross-validation cannot show that a member runs away between the design points, or in a corner.
So a member keeps its weight only as far as it is supported: by its own runs, which must leave it
about as sure as the others, and by fellow members, as sure themselves, that come near its value.
"""

from dataclasses import dataclass, replace

import numpy as np

from curves.operations import Array
from metamodel.support.links import Link

# A member whose error is this many times the median one keeps a quarter of its weight.
_UNSURE = 2.0
# Larger values would overflow when they are squared.
_VAST = 1e100


@dataclass(frozen=True, eq=False)
class Weighting:
    """Where the member `anchor` is nearer to its origin than `small`, `low_weights` take over.

    Those are for members on the log scale, whose errors shrink with the response.
    """

    links: tuple[Link, ...]
    weights: Array
    low_weights: Array
    anchor: int
    small: float
    # Each member's usual standard error, on its own scale.
    errors: Array
    # Members this far apart give each other half support. With zero, support plays no part.
    reach: float
    # The range of the means. A member whose error is larger knows nothing, whoever agrees with it.
    span: float

    def support(self, values: Array) -> Array:
        """For the members' values as rows. A member that is undefined at a place has none."""
        defined = np.isfinite(values)
        if not self.reach or len(values) == 1:
            return defined * 1.0
        values = np.where(defined, values, values[0])
        stretches = [link.stretch(row) for link, row in zip(self.links, values, strict=True)]
        errors = np.abs(self.errors[:, None] * stretches) + 1e-300
        own = (1 + np.minimum(errors / (_UNSURE * np.median(errors, axis=0)), 1e20) ** 2) ** -2
        apart = np.minimum(np.abs(values[:, None] - values) / self.reach, _VAST)
        near = defined * own / (1 + apart**2) * (1 - np.eye(len(values)))[:, :, None]
        own /= (1 + np.minimum(errors / self.span, 1e5) ** 4) ** 4
        return defined * (own * near.sum(axis=1) + 1e-250 * (np.arange(len(values)) == 0)[:, None])

    def at(self, values: Array) -> Array:
        level = self.links[self.anchor].stretch(values[self.anchor])
        low = np.nan_to_num(1 / (1 + (level / self.small) ** 2))
        weights = np.outer(self.weights, 1 - low) + np.outer(self.low_weights, low)
        weights = (weights + 1e-30) * self.support(values)
        return weights / weights.sum(axis=0)

    def among(self, kept: Array) -> "Weighting":
        """With only the members of these indices, of which the anchor must be one."""
        return replace(
            self,
            links=tuple(self.links[k] for k in kept),
            weights=self.weights[kept] / self.weights[kept].sum(),
            low_weights=self.low_weights[kept] / (self.low_weights[kept].sum() or 1.0),
            anchor=kept.tolist().index(self.anchor),
            errors=self.errors[kept],
        )
