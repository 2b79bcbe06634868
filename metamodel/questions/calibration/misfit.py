"""How far a setting is from agreeing with the measurements: a normal likelihood.

The misses, measured less predicted, have the covariance of the measurements plus that of the
metamodels. The second is found about some `anchors`, which are settings that fit well.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from curves.errors import FitError
from curves.operations import Array
from metamodel.questions.calibration import errors
from metamodel.questions.calibration.measurements import Measurements
from metamodel.questions.quantities import Modelled
from metamodel.region import InputSpace

# With more measurements than this, a metamodel's standard error is taken from the anchors alone.
_MOST_LOCAL = 24
_AT_ONCE, _FLOOR, _BEYOND_BELIEF = 20_000, 1e-6, 1e-8


@dataclass(frozen=True, eq=False)
class Measured:
    """A cell is a response at a condition. Only the cells that were measured have a column."""

    space: InputSpace
    found: Measurements
    responses: Sequence[Modelled]
    # Between the metamodels' errors.
    correlation: Array

    @cached_property
    def cells(self) -> Array:
        return np.flatnonzero(self.found.count)

    @cached_property
    def observed(self) -> Array:
        return self.found.mean.ravel()[self.cells]

    def places(self, settings: Array) -> Array:
        """As (settings, conditions, inputs)."""
        return np.where(self.found.known, self.found.conditions, settings[:, None])

    def speaks(self, settings: Array) -> Array:
        return self._by_cell(settings, lambda each, x: each.speaks(x)).min(axis=1)

    def values(self, settings: Array) -> Array:
        return self._by_cell(settings, lambda each, x: each.values(x))

    def stderr(self, settings: Array, level: float) -> Array:
        """Of the metamodels, as large as a normal error with the same interval would be."""

        def widened(each: Modelled, x: Array) -> Array:
            error = each.uncertainty(x)
            return error.reach(error.widening * errors.widening(error.df, level))

        return self._by_cell(settings, widened)

    def _by_cell(self, settings: Array, function: Callable[[Modelled, Array], Array]) -> Array:
        found, parts = [], 1 + len(settings) * len(self.found.conditions) // _AT_ONCE
        for part in np.array_split(settings, parts):
            x = self.places(part).reshape(-1, len(self.space))
            by_response = [function(each, x).reshape(len(part), -1) for each in self.responses]
            found.append(np.hstack(by_response))
        return np.vstack(found)[:, self.cells]


@dataclass(frozen=True, eq=False)
class Misfit:
    evidence: Measured
    level: float
    # The measurements' covariance, and the correlation and usual size of the metamodels' errors.
    measured: Array
    modelled: Array
    usual: Array
    notes: tuple[str, ...]

    @classmethod
    def about(cls, evidence: Measured, anchors: Array, level: float) -> "Misfit":
        """The best of the anchors comes first."""
        places, cells = evidence.places(anchors), np.ix_(evidence.cells, evidence.cells)
        between, each = errors.of_measurements(
            evidence.found, evidence.responses, evidence.space, places
        )
        measured = errors.joined(
            between, [e.covariance * errors.widening(e.df, level) ** 2 for e in each]
        )
        modelled = errors.joined(
            evidence.correlation, [errors.of_metamodel(e, places) for e in evidence.responses]
        )
        # An exact fit to an exact measurement must still leave something to sample.
        sizes = [np.ptp(e.predictor.runs.mean) or 1.0 for e in evidence.responses]
        measured += np.diag(np.repeat(_FLOOR * np.array(sizes), places.shape[1]) ** 2)
        squares = np.ma.masked_invalid(evidence.stderr(anchors, level) ** 2).mean(axis=0)
        if squares.mask.any():
            name = evidence.responses[evidence.cells[squares.mask.argmax()] // places.shape[1]].name
            raise FitError(
                f"The runs do not determine {name} where it would agree with the measurements. "
                "Make more runs, or choose another curve."
            )
        notes = tuple(e.note for e in each if e.note)
        usual = np.sqrt(squares.filled())
        return cls(evidence, level, measured[cells], modelled[cells], usual, notes)

    def covariance(self, stderr: Array) -> Array:
        return self.measured + self.modelled * stderr[..., None] * stderr[..., None, :]

    @cached_property
    def whitening(self) -> Array:
        """It makes the misses independent and standard, where the errors are of the usual size."""
        root = np.linalg.cholesky(self.covariance(self.usual))
        return linalg.solve_triangular(root, np.eye(len(root)), lower=True).T

    @property
    def runs_limit(self) -> bool:
        """Whether, in some direction, the metamodels' errors are most of the whole."""
        return bool(np.linalg.eigvalsh(self.whitening.T @ self.measured @ self.whitening)[0] < 0.5)

    def rough(self, misses: Array) -> Array:
        """The log-likelihood with the usual errors."""
        return -((misses @ self.whitening) ** 2).sum(axis=1) / 2

    @property
    def hopeless(self) -> float:
        """A fall in the log-likelihood that the true setting would never show."""
        return special.chdtri(len(self.usual) + len(self.evidence.space), _BEYOND_BELIEF) / 2

    def stderr(self, settings: Array) -> Array:
        if len(self.usual) > _MOST_LOCAL:
            return self.usual[None]
        return self.evidence.stderr(settings, self.level)

    def exact(self, settings: Array, misses: Array) -> Array:
        """The log-likelihood with each setting's own errors."""
        if len(self.usual) > _MOST_LOCAL:
            return self.rough(misses)
        known = np.isfinite((stderr := self.stderr(settings)).sum(axis=1))
        roots = np.linalg.cholesky(self.covariance(np.where(known[:, None], stderr, 0)))
        squares = (np.linalg.solve(roots, misses[..., None]) ** 2).sum(axis=(1, 2))
        sizes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        return np.where(known, -squares / 2 - sizes, -np.inf)
