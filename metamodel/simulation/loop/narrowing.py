"""The inputs that `run` goes on with. If its budget cannot pay for all, it screens them."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from curves.errors import InputError
from curves.operations import Array
from metamodel.data.store import Point
from metamodel.designs.first import hypercube
from metamodel.designs.planning import Request
from metamodel.designs.screening import matters
from metamodel.region import Label
from metamodel.region.limits import Allowed
from metamodel.simulation.loop.driving import Loop
from metamodel.support.formatting import counted, listed
from metamodel.support.tolerance import Tolerance

# Screening takes this share of the budget, within so many runs for each input.
_SHARE, _FEWEST, _MOST = 0.3, 3, 12


@dataclass(frozen=True, eq=False)
class Narrowed:
    """The inputs of `whole` that are not `kept` stay in the middle of their ranges."""

    whole: Allowed
    kept: Array

    @property
    def allowed(self) -> Allowed:
        return replace(self.whole, space=self.whole.space.only(self.kept))

    @property
    def _middle(self) -> Array:
        space = self.whole.space
        middle = np.where(space.categorical, 0, space.low + space.span / 2)
        return space.tidied(middle[None], 100)[0]

    @property
    def held(self) -> dict[str, Label]:
        return dict(compress(self.whole.space.plain(self._middle).items(), ~self.kept))

    def widened(self, request: Request) -> Request:
        points = np.tile(self._middle, (len(request), 1))
        points[:, self.kept] = list(request)
        return dict(zip(map(tuple, points.tolist()), request.values(), strict=True))

    def part(self, point: Point) -> Point:
        return tuple(compress(point, self.kept))

    @property
    def note(self) -> str:
        space = self.whole.space
        held = map(" = ".join, zip(space.names, space.texts(self._middle), strict=True))
        kept = listed(compress(space.names, self.kept), len(space))
        return (
            f"Of the {len(space)} inputs, screening found an effect of only {kept}. The "
            f"metamodel holds for {listed(compress(held, ~self.kept), len(space))}."
        )


def screened(loop: Loop, allowed: Allowed, tolerance: Tolerance, seed: int) -> Narrowed:
    """An input that a limit concerns is always kept."""
    space = allowed.space
    count = int(np.clip(_SHARE * loop.budget, _FEWEST * len(space), _MOST * len(space)))
    if 2 * count > loop.budget:
        raise InputError(
            f"A budget of {counted(loop.budget, 'run')} is too small for {len(space)} inputs. "
            f"Screening them takes {count:,}, and the rest needs at least as many again."
        )
    points = hypercube(allowed, count, np.random.default_rng(seed), improve=False)
    numbers = loop.perform({tuple(point): [1] for point in points.tolist()})
    x, _, values = loop.runs(numbers, {each.text: each for each in loop.campaign.asked})
    kept = np.isin(space.names, list(allowed.inputs))
    for asked in loop.campaign.asked:
        of_spread = not asked.feature.averages
        kept |= matters(space, x, values[asked.text], tolerance, of_spread)
    if not kept.any():
        raise InputError(
            f"In {counted(count, 'run')}, none of the {len(space)} inputs moved the response by "
            "more than its noise or a small part of the tolerance. Widen the ranges, or raise "
            "the budget."
        )
    return Narrowed(allowed, kept)
