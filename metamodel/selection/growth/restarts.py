"""Growing again from fewer shapes, as an early choice can lead the growth astray.

A pair of inputs often makes the best first term and a poor foundation, and it can carry in an
input that has no effect.
"""

from collections.abc import Callable, Sequence

import numpy as np

from metamodel.region.region import changes_by_input
from metamodel.selection.growth.shapes import Shape
from metamodel.selection.growth.stepwise import Stage
from metamodel.support.price import price_of_parameter

# An input is suspect if its whole effect is worth less than this many parameters.
_SUSPECT = (5.0, 2.0)


def bettered(
    path: list[Stage], grow: Callable[[Sequence[Shape]], list[Stage]], shapes: Sequence[Shape]
) -> list[Stage]:
    if len(path[-1].sum.names) == 1:
        return path
    price = price_of_parameter(len(path[-1].data))
    if _has_pairs(path[-1]):
        single = [shape for shape in shapes if not shape.feature.paired]
        if (other := grow(single))[-1].criterion < path[-1].criterion:
            path, shapes = other, single
    effects = _effects(path[-1])
    used = {name for shape in path[-1].sum.shapes for name in shape.feature.expression.names}
    tried = [used]
    for worth in _SUSPECT:
        kept = {name for name in used if effects[name] > worth * price}
        if kept not in tried:
            tried.append(kept)
            other = grow([shape for shape in shapes if kept >= set(shape.feature.expression.names)])
            if other[-1].criterion < path[-1].criterion + price:
                return other
    return path


def shapes_like(stage: Stage, shapes: Sequence[Shape]) -> list[Shape]:
    """Without the pairs, if this sum did best without them."""
    pairs = _has_pairs(stage)
    return [shape for shape in shapes if pairs or not shape.feature.paired]


def _has_pairs(stage: Stage) -> bool:
    return any(shape.feature.paired for shape in stage.sum.shapes)


def _effects(stage: Stage) -> dict[str, float]:
    """By input, about what the deviance would gain if the sum ignored it."""
    found, data = stage.sum, stage.data
    changes = changes_by_input(lambda x: found.linearised(x, data.link)[0], data.x)
    effects = np.nan_to_num(((changes * stage.solved.scale) ** 2).sum(axis=1) / 2, nan=np.inf)
    return dict(zip(found.names, effects.tolist(), strict=True))
