"""The waves in a formula, and the frequencies at which data might hold them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from curves import calculus
from curves.expression import Node, walk
from curves.operations import Array
from curves.tape import Tape

PERIODIC = ("sin", "cos", "tan")

# Random draws cover this many cycles with no help from the data.
_FEW_CYCLES = 15
_MOST_CYCLES = 2**17
_PEAKS = 8


@dataclass(frozen=True)
class Wave:
    """A periodic function of an angle that is a straight line in one input.

    `frequency` and `phase` are the places of the parameters that set its slope and its shift.
    """

    op: str
    input: int
    frequency: tuple[int, ...]
    phase: tuple[int, ...]
    _tape: Tape

    def at(self, point: Array, theta: Array) -> tuple[float, float, Array]:
        """The angle, its slope in the input, and its derivatives in the parameters."""
        angle, slope, *gradient = self._tape([*point, *theta])
        return angle, slope, np.array(gradient)


def find_waves(root: Node, inputs: tuple[str, ...], parameters: tuple[str, ...]) -> list[Wave]:
    waves = []
    for part in walk([root]):
        if part.op not in PERIODIC:
            continue
        (angle,) = part.args
        slopes, gradient = calculus.gradient(angle, inputs), calculus.gradient(angle, parameters)
        phase = _places(parameters, angle.names.difference(*(slope.names for slope in slopes)))
        for index, slope in enumerate(slopes):
            if inputs[index] in angle.names and slope.names.isdisjoint(inputs):
                tape = Tape([angle, slope, *gradient], inputs + parameters)
                waves.append(Wave(part.op, index, _places(parameters, slope.names), phase, tape))
    return waves


def _places(parameters: Sequence[str], names: frozenset[str]) -> tuple[int, ...]:
    return tuple(j for j, name in enumerate(parameters) if name in names)


def draw_cycles(x: Array, y: Array, count: int, rng: np.random.Generator) -> Array:
    """Numbers of cycles over the range of x. Faster waves than two points a cycle are left out."""
    levels = np.unique(x)
    most = max(len(levels) - 1, 2) / 2
    even, logarithmic, choice = rng.random((3, count))
    cycles = np.where(choice < 0.5, most * even, 0.1 * (10 * most) ** logarithmic)
    if most <= _FEW_CYCLES:
        return cycles
    # Points that come in bursts resolve faster waves than their number suggests.
    most = min(max(most, np.ptp(x) / np.median(np.diff(levels)) / 2), _MOST_CYCLES)
    peaks, heights = _periodogram_peaks((x - levels[0]) / np.ptp(x), y, most)
    if not len(peaks):
        return cycles
    found = rng.choice(peaks, count, p=heights / heights.sum()) + rng.normal(0, 0.1, count)
    # A peak may be a harmonic, as it is for sin² and |sin|.
    found /= rng.choice([1, 2, 3], count, p=[0.65, 0.3, 0.05])
    return np.where(rng.random(count) < 0.6, found, cycles)


def _periodogram_peaks(shares: Array, y: Array, most: float) -> tuple[Array, Array]:
    """The places, in cycles, and heights of the highest peaks, once a smooth trend is taken out."""
    trend = np.polynomial.chebyshev.chebvander(2 * shares - 1, 4)
    y = np.nan_to_num(y / np.abs(y).max())
    left = y - trend @ np.linalg.lstsq(trend, y, rcond=None)[0]
    cells, padding = 2 ** int(np.ceil(np.log2(8 * most))), 4
    gridded = np.bincount(np.rint(shares * cells).astype(int), left)
    height = np.abs(np.fft.rfft(gridded, padding * cells))[: int(padding * most) + 2]
    cycles = np.arange(len(height)) / padding
    peaks: list[float] = []
    heights: list[float] = []
    while len(peaks) < _PEAKS and height.max() > 0:
        peaks.append(cycles[height.argmax()])
        heights.append(height.max())
        # A peak's side lobes must not crowd out a weaker wave.
        height = height - heights[-1] * 0.4 / np.maximum(np.abs(cycles - peaks[-1]), 0.4)
    return np.array(peaks), np.array(heights)
