"""A Field from a sample: its scale, its kernel and its noise, each in turn.

The mean of logs is not the log of the mean, and the gap follows the spread. So after a first fit to
g(y), with m the fit and h = g⁻¹, the process is fitted to m + (y − h(m))/h′(m). That is linear in
the runs, as in a generalised linear model, and serves the logit of a chance as well.
"""

from dataclasses import replace

import numpy as np

from curves.operations import Array
from metamodel.estimation.landscape.field import Field
from metamodel.estimation.landscape.kernel import SumKernel
from metamodel.estimation.landscape.sample import Sample
from metamodel.estimation.landscape.spread import Spread
from metamodel.region import InputSpace, spread_rows
from metamodel.support.links import IDENTITY, LOGIT, Link, Log

# Beyond so many design points, some are left out of the fit, and out of the kernel's tuning.
_MOST_POINTS, _MOST_TUNED = 800, 250
# The scale is chosen afresh whenever the runs have grown so many times.
_GROWTH = 2
# Of the kernel's tuning, from its usual settings and from those of fewer runs.
_FIRST_STEPS, _LATER_STEPS = 40, 15
# On a log scale, the most by which a mean may seem to miss the fit.
_FARTHEST = 4.0
# As shares of the output's variance: a first guess of the noise, and the least that is believed.
_GUESS, _LEAST_NOISE = 0.1, 1e-8
_LOGIT_UNIT = 2.0


def fit_field(
    space: InputSpace, sample: Sample, earlier: Field | None = None, tune: bool = True
) -> Field:
    """Without `tune`, it keeps the kernel of an `earlier` field of fewer runs, if that serves."""
    if len(sample) > _MOST_POINTS:
        order = np.random.default_rng(0).permutation(len(sample))
        order = order[np.argsort(-sample.count[order], kind="stable")]
        sample = sample.take(np.sort(order[:_MOST_POINTS]))
    if earlier is not None and _serves(earlier, sample):
        field = _refined(_carried(earlier, sample))
        return _refined(_tuned(field, _LATER_STEPS)[0] if tune else field)
    starts = [_first(SumKernel.usual(space), sample, link) for link in _links(sample)]
    field = min((_tuned(each, _FIRST_STEPS // 2) for each in starts), key=lambda pair: pair[1])[0]
    return _refined(_tuned(_refined(field), _FIRST_STEPS)[0])


def _links(sample: Sample) -> list[Link]:
    """The scales to choose among. A log may be about zero, or about a place beyond either end."""
    if sample.events:
        return [LOGIT]
    low, middle, high = np.quantile(sample.mean, [0, 0.5, 1])
    links = [IDENTITY]
    for end, way in ((low, 1.0), (high, -1.0)):
        if way * end > 0:
            links.append(Log(0.0, way))
        # Only a long tail calls for a log about any other place.
        if 0 < 3 * abs(middle - end) < high - low:
            links.append(Log(end - (middle - end) / 2, way))
    return links


def _first(kernel: SumKernel, sample: Sample, link: Link) -> Field:
    runs, none = len(sample.y), np.zeros(len(sample))
    if link == LOGIT:
        centre = float(link((sample.mean @ sample.count + 0.5) / (sample.count.sum() + 1)))
        return _about(Field(sample, link, centre, _LOGIT_UNIT, kernel, none, none, runs), none)
    values = link(sample.mean)
    centre, unit = float(values.mean()), float(values.std() or np.abs(values).max() or 1.0)
    return Field(sample, link, centre, unit, kernel, (values - centre) / unit, none + _GUESS, runs)


def _serves(field: Field, sample: Sample) -> bool:
    """Whether its scale has room for these runs, and was chosen on enough of them."""
    if sample.events != field.sample.events or len(sample.y) > _GROWTH * field.chosen_on:
        return False
    return sample.events or bool(np.isfinite(field.link(sample.mean)).all())


def _carried(field: Field, sample: Sample) -> Field:
    levels = field.levels(sample.x)
    if field.link == LOGIT:
        return _about(replace(field, sample=sample), levels)
    working = (field.link(sample.mean) - field.centre) / field.unit
    noise = field.run_variance(sample.x, levels)
    return replace(field, sample=sample, working=working, noise=noise)


def _about(field: Field, levels: Array) -> Field:
    """With the runs taken to the link's scale by its tangent at these levels."""
    misses = (field.sample.mean - field.values(levels)) / field.stretch(levels)
    if field.link.one_sided:
        misses = np.minimum(misses, _FARTHEST / field.unit)
    noise = field.run_variance(field.sample.x, levels) if field.link == LOGIT else field.noise
    return replace(field, working=levels + misses, noise=noise)


def _refined(field: Field) -> Field:
    """One step towards the mean of the runs, and their variance."""
    sample, levels, kernel = field.sample, field.fitted, field.kernel
    moved = _about(replace(field, kernel=kernel.without_noise_factor()), levels)
    if field.link == LOGIT:
        return moved
    df = sample.count - 1 + field.freedom
    squares = sample.squares / field.stretch(levels) ** 2
    squares += sample.count * (moved.working - levels) ** 2 + _LEAST_NOISE * df
    # Misses that share their random numbers count as fewer.
    alike = 1 if sample.overlap is None else 1 + ((kernel.shared * sample.overlap) ** 2).sum(axis=1)
    spread = Spread.fitted(kernel.space, sample.x, levels, squares / alike, df / alike)
    return replace(moved, noise=spread.variance(sample.x, levels), spread=spread)


def _tuned(field: Field, steps: int) -> tuple[Field, float]:
    """With its deviance, which is comparable between scales."""
    rows = spread_rows(field.sample.x, _MOST_TUNED)
    x, working = field.sample.x[rows], field.working[rows]
    kernel, deviance = field.kernel.tuned(x, working, field.scatter.take(rows), steps)
    jacobian = 2 * float(np.log(np.abs(field.stretch(working))).sum())
    return replace(field, kernel=kernel), deviance + jacobian
