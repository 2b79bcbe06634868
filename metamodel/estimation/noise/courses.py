"""Time courses: runs that each give a value at many steps, where the step is an input.

The steps of one run are correlated, as runs on common random numbers are. But the runs at other
settings of the other inputs may be independent of them, and near steps are the most alike.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curves.operations import Array
from metamodel.data import Experiment
from metamodel.data.levels import first_rows, joint_codes, sorted_codes
from metamodel.data.tables import names

_FEWEST_STEPS = 3
# An input with this many levels along one label is treated as a step, whatever its name.
_MANY_STEPS = 20
# The normal scores at which steps count as correlated, and settings as perhaps so.
_EVIDENT, _SUSPECT = 3.5, 2.0
# With fewer settings nothing could show their runs to be independent, and little would be gained.
_FEWEST_SETTINGS = 4
_MOST_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class Course:
    """`setting` and `step` are codes by design point, and `run` and `label` by row.

    Runs with the same label count as correlated, unless the settings are `separate`.
    """

    name: str
    setting: Array
    step: Array
    run: Array
    label: Array
    point: Array
    separate: bool
    # The correlation of neighbouring steps, and its normal score. NaN with no replicates.
    correlation: float
    score: float

    @property
    def settings(self) -> int:
        return int(self.setting.max()) + 1

    @cached_property
    def source(self) -> Array:
        """By row, its independent source of noise. In a large design, far runs share one."""
        if not self.separate:
            return self.label
        return self.run % max(_MOST_CELLS // len(self.step), int(self.label.max()) + 1)

    def memory(self, deviations: Array) -> float:
        """How many steps tell as much as one independent value would, from standardised rows.

        It is the sum of the correlations at all lags, up to the first that is not positive.
        """
        steps, run = int(self.step.max()) + 1, self.run
        order = np.lexsort((self.step[self.point], run))
        place = np.arange(len(run)) - run[order].searchsorted(run[order])
        paths = np.zeros((run.max() + 1, min(steps, place.max() + 1)))
        paths[run[order], place] = deviations[order]
        power = (np.abs(np.fft.rfft(paths, 2 * paths.shape[1])) ** 2).sum(axis=0)
        products = np.fft.irfft(power)[: paths.shape[1]]
        lags = np.append(products > 0, False).argmin()
        return float(2 * products[:lags].sum() / products[0] - 1) if lags else 1.0


def course_of(runs: Experiment, deviations: Array | None) -> Course | None:
    """`deviations` are by row and standardised, or None where no replicates measure them."""
    if runs.replication is None or runs.point is None:
        return None
    codes = [sorted_codes(column)[1] for column in runs.inputs.T]
    # The sum of these tells apart the design points, and less one column, the settings.
    keys = np.random.default_rng(0).integers(2**63, size=len(codes), dtype=np.uint64)
    hashes = np.column_stack(codes).astype(np.uint64) * keys
    found = []
    for j in np.flatnonzero(~runs.space.categorical):
        setting = np.unique(hashes.sum(axis=1) - hashes[:, j], return_inverse=True)[1]
        if runs.n_points >= _FEWEST_STEPS * (setting.max() + 1):
            found.append(_along(runs, runs.x_names[j], setting, codes[j], deviations))
    courses = [each for each in found if each]
    return max(courses, key=lambda c: (_is_named(c.name), c.correlation), default=None)


def _is_named(name: str) -> bool:
    return names.means(name, names.STEP + names.CLOCK)


def _along(
    runs: Experiment, name: str, setting: Array, step: Array, deviations: Array | None
) -> Course | None:
    point, label = runs.point, runs.replication
    assert point is not None and label is not None
    stepwise, settings = _is_named(name) or step.max() + 1 >= _MANY_STEPS, setting.max() + 1
    if not stepwise and settings == 1:
        return None
    run = joint_codes([setting[point], label])
    if len(run) < _FEWEST_STEPS * (run.max() + 1):
        return None
    owner = setting[point][first_rows(run)]
    own_labels = settings > 1 and run.max() == label.max()
    if own_labels:
        label = run - owner.searchsorted(owner)[run]
    if deviations is None:
        lone = settings >= _FEWEST_SETTINGS and (own_labels or _is_named(name))
        return (
            Course(name, setting, step, run, label, point, True, *[math.nan] * 2) if lone else None
        )
    correlation, score = _neighbours(deviations, run, step[point])
    levels = np.bincount(run, deviations) / np.bincount(run)
    across = _neighbours(levels, label[first_rows(run)], owner)[1]
    separate = settings >= _FEWEST_SETTINGS and not across > _SUSPECT
    if not (score > _EVIDENT and (stepwise or separate or own_labels)):
        return None
    return Course(name, setting, step, run, label, point, separate, correlation, score)


def _neighbours(values: Array, group: Array, place: Array) -> tuple[float, float]:
    """The correlation of each value with the next in its group, and its normal score."""
    order = np.lexsort((place, group))
    values, paired = values[order], np.diff(group[order]) == 0
    first, second = values[:-1][paired], values[1:][paired]
    if not (products := first * second).any():
        return 0.0, 0.0
    # Two deviations from the same mean mirror each other, which at most doubles the variance.
    score = products.sum() / math.sqrt(2 * products @ products)
    return float(products.sum() / math.sqrt((first @ first) * (second @ second))), float(score)
