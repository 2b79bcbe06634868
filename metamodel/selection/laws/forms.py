"""The form of a law, the length of its description, and its least-squares fit.

A law is y^λ = Σ c·term, where λ is 1, −1 or 2, and a term is a product of atoms to round powers.
Only the coefficients c and any constants inside atoms are fitted, so most forms cost one
projection. The criterion is the deviance, plus the price of each parameter, plus twice the length.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curves.operations import Array
from metamodel.estimation.kriging.observations import Observations
from metamodel.selection.growth.shapes import Places
from metamodel.selection.laws.atoms import Atom
from metamodel.support.price import price_of_parameter, small_sample_price

# In nats: each λ, each size of power, any other, and an atom that another term has named.
LINK_NATS = {1: 0.0, -1: 1.0, 2: 2.5}
_POWER_NATS, _ODD_POWER_NATS = {1: 0.7, 2: 2.0, 0.5: 2.0, 3: 3.3, 4: 3.3, 1.5: 3.8}, 5.0
AGAIN_NATS, _SAME_POWER_NATS = 0.7, 1.2
# A compound atom to any power but ±1 is rare in a law, and mimics much.
_RAISED_NATS = 0.8
# Terms that cancel can mimic much, and few laws have them.
_MINUS_NATS = 1.0
# A constant moves by at most `_REACH` a step, until that would gain this little of the deviance.
_STEPS, _REACH, _LEAST_GAIN = 12, 2.0, 0.1

# An atom's place in the list of atoms, and its power.
Factor = tuple[int, float]
Constants = Mapping[int, float]


class Term(NamedTuple):
    factors: tuple[Factor, ...]
    # The categories for whose every level it has a coefficient.
    by: tuple[int, ...] = ()

    def times(self, more: Iterable[Factor], without: int = -1) -> "Term":
        powers = {atom: power for atom, power in self.factors if atom != without}
        for atom, power in more:
            powers[atom] = powers.get(atom, 0) + power
        return Term(tuple(sorted(each for each in powers.items() if each[1])), self.by)


class Form(NamedTuple):
    terms: tuple[Term, ...]
    link: int = 1

    @classmethod
    def of(cls, terms: Iterable[Term], link: int) -> "Form":
        """In one spelling: a single term needs no link."""
        form = cls(tuple(sorted(set(terms))), link)
        return form.linked(1) if len(form.terms) == 1 else form

    def linked(self, link: int) -> "Form":
        """A single term, as the same law under another link."""
        ((factors, by),) = self.terms
        scaled = tuple((atom, power * link / self.link) for atom, power in factors)
        return Form((Term(scaled, by),), link)

    @property
    def plainness(self) -> int:
        """2 for a sum of single atoms, 1 for one with no more atoms than terms, and otherwise 0."""
        spare = [len(term.factors) - 1 for term in self.terms]
        return (self.link == 1) * ((max(spare) <= 0) + (sum(spare) <= 0))

    @property
    def atoms(self) -> list[int]:
        return sorted({atom for term in self.terms for atom, _ in term.factors})


def power_nats(power: float) -> float:
    return _POWER_NATS.get(abs(power), _ODD_POWER_NATS)


def powers_nats(atoms: Sequence[Atom], factors: Iterable[Factor]) -> float:
    """A size of power that the term has already costs little, as in sqrt(d·k/h)."""
    nats, sizes = 0.0, set()
    for atom, power in factors:
        own = power_nats(power) if power in atoms[atom].powers else _ODD_POWER_NATS
        own += _RAISED_NATS * (abs(power) != 1 and atoms[atom].tier > 0)
        nats += min(own, _SAME_POWER_NATS) if abs(power) in sizes else own
        sizes.add(abs(power))
    return nats


@dataclass(frozen=True, eq=False)
class Law:
    """A form with its best parameters. Less of the criterion is better."""

    form: Form
    constants: Constants
    # By term: the codes of each level of its categories, and a coefficient for each.
    levels: list[Array]
    coefficients: list[Array]
    size: int
    nats: float
    cost: float
    criterion: float
    # Its mean size over the region, which tells apart laws that agree only at the runs.
    level: float
    # The weighted columns are `basis` · `triangle`: the terms, any shared noise, the constants.
    basis: Array
    triangle: Array
    residuals: Array


def columns_of(by_term: Sequence[Array]) -> list[slice]:
    """Where each term's coefficients stand among all of them."""
    return [slice(*ends) for ends in pairwise(accumulate(map(len, by_term), initial=0))]


def orthogonal(columns: Array) -> tuple[Array, Array]:
    """QR, without the overhead that would be most of the search's time. R's lower part is junk."""
    packed, reflectors, *_ = lapack.dgeqrf(columns)
    return lapack.dorgqr(packed, reflectors)[0], packed[: len(reflectors)]


class LawFitter:
    """`places` are the design points, and then others at which a law must be defined too."""

    def __init__(
        self, atoms: Sequence[Atom], places: Places, data: Observations, variance: Array
    ) -> None:
        self.atoms, self.places, self.data, self.variance = atoms, places, data, variance
        self.price, self.points = price_of_parameter(len(data)), len(data)
        self.fitted = [bool(atom.shape.role) for atom in atoms]
        self.atom_prices = np.array([2 * a.nats + self.price * bool(a.shape.role) for a in atoms])
        self._measured = bool(data.own.any())
        self._floor = (1e-11 * np.linalg.norm(data.y / np.sqrt(variance))) ** 2 + 1e-300
        self.raised = lru_cache(4096)(self._raised)
        self.combinations, self.levels = lru_cache(self._combinations), lru_cache(self._levels)
        self.working = lru_cache(self._working)
        self.description = lru_cache(None)(self._description)
        self._powers_nats = lru_cache(None)(partial(powers_nats, atoms))

    @cached_property
    def links(self) -> list[int]:
        sign = np.sign(self.data.y)
        return list(LINK_NATS) if sign[0] and not np.ptp(sign) else [1]

    def _working(self, link: int) -> tuple[Array, Array]:
        """The root weights for |y|^λ, and the weighted target with a zero for each shared noise."""
        y = self.data.y if link == 1 else np.abs(self.data.y)
        scale = np.abs(y ** (1 - link) / link) / np.sqrt(self.variance)
        return scale, np.append(y**link * scale, np.zeros(self.data.common.shape[1]))

    @cached_property
    def _shared(self) -> Array:
        """Noise that moves all the means together, as rows with a standard normal prior."""
        common = self.data.common / np.sqrt(self.variance)[:, None]
        return np.hstack([common.T, np.eye(common.shape[1])])

    def _raised(self, atom: int, power: float, t: float) -> Array:
        shape = self.atoms[atom].shape
        values = self.places.shape(shape, t)[0] if shape.role else self.places[shape.feature]
        # A pole may hide between the places.
        return values**power if power > 0 or values.min() * values.max() > 0 else values * np.nan

    def _combinations(self, by: tuple[int, ...]) -> Array:
        """A row of codes for each combination of these categories' labels that was run."""
        return np.unique(self.data.x[:, by], axis=0)

    def _levels(self, by: tuple[int, ...]) -> Array:
        """For each combination a row that is 1 where it holds, and undefined where none does."""
        rows = (self.places.x[:, by] == self.combinations(by)[:, None]).all(axis=2)
        return rows / rows.any(axis=0)

    def rows(self, term: Term, constants: Constants, without: int = -1) -> Array:
        rows = self.levels(term.by)
        for atom, power in term.factors:
            if atom != without:
                rows = rows * self.raised(atom, power, constants.get(atom, 0.0))
        return rows

    def _description(self, form: Form) -> tuple[int, float]:
        """The number of parameters, and the length of the rest in nats."""
        size, nats, named = 0, LINK_NATS[form.link], set()
        for factors, by in form.terms:
            size, nats = size + len(self.levels(by)), nats + self._powers_nats(factors)
            for atom, _ in factors:
                nats += AGAIN_NATS if atom in named else self.atoms[atom].nats
                named.add(atom)
        size += sum(self.fitted[atom] for atom in named)
        return size, nats

    def criterion(self, cost: float, size: int, nats: float) -> float:
        """Where the misfit exceeds the noise, or nothing measures that, its scale is fitted too."""
        points, cost = self.points, max(cost, 0) + self._floor
        deviance = cost
        if cost > points or not self._measured:
            unexplained = 1 - self._measured * points / cost
            deviance = points * (1 + math.log(cost / points))
            deviance += unexplained * small_sample_price(size, points)
        return deviance + self.price * size + 2 * nats

    def fit(self, form: Form, starts: Constants) -> Law | None:
        """None if it is undefined somewhere, or its terms restate each other."""
        constants = {atom: starts[atom] for atom in form.atoms if self.fitted[atom]}
        law, damping, count = self._solved(form, constants), 1.0, len(constants)
        if not (law and constants):
            return law
        low, high = np.array([self.atoms[atom].shape.limits for atom in constants]).T
        for _ in range(_STEPS):
            pull, t = law.residuals @ law.basis[:, -count:], np.array([*law.constants.values()])
            step = lapack.dtrtrs(law.triangle[-count:, -count:], pull)[0]
            moved = np.clip(t + step * damping / max(np.abs(step).max() / _REACH, 1), low, high)
            if pull @ pull * damping < _LEAST_GAIN * law.cost / self.points or (moved == t).all():
                break
            trial = self._solved(form, dict(zip(constants, moved.tolist(), strict=True)))
            law, damping = (trial, 1.0) if trial and trial.cost < law.cost else (law, damping / 4)
        return law

    def _solved(self, form: Form, constants: Constants) -> Law | None:
        (scale, target), points = self.working(form.link), self.points
        size, nats = self.description(form)
        blocks = [self.rows(term, constants) for term in form.terms]
        terms = np.concatenate(blocks)
        if size > points - 2 or not math.isfinite(terms.sum()):
            return None
        count, linear = len(terms), len(terms) + len(self._shared)
        design = np.zeros((linear + len(constants), len(target)))
        design[:count, :points], design[count:linear] = terms[:, :points] * scale, self._shared
        basis, triangle = orthogonal(design[:linear].T)
        projected = target @ basis
        coefficients = lapack.dtrtrs(triangle, projected)[0][:count]
        residuals = target - basis @ projected
        if form.link != 1 and not (coefficients @ terms).min() > 0:
            return None
        by_term = [coefficients[each] for each in columns_of(blocks)]
        if constants:
            design[linear:, :points] = self._slopes(form, constants, by_term)[:, :points] * scale
            basis, triangle = orthogonal(design.T)
        if not (triangle.diagonal() ** 2 > 1e-14 * (design**2).sum(axis=1)).all():
            return None
        cost = float(residuals @ residuals)
        nats += _MINUS_NATS * (len({each[0] < 0 for each in by_term}) > 1)
        level = float(np.mean(np.abs(coefficients @ terms) ** (1 / form.link)))
        levels = [self.combinations(term.by) for term in form.terms]
        figures = size, nats, cost, self.criterion(cost, size, nats), level
        return Law(form, constants, levels, by_term, *figures, basis, triangle, residuals)

    def _slopes(self, form: Form, constants: Constants, coefficients: list[Array]) -> Array:
        slopes = dict.fromkeys(constants, 0.0)
        for term, own in zip(form.terms, coefficients, strict=True):
            for atom, power in term.factors:
                if atom in constants:
                    values, slope = self.places.shape(self.atoms[atom].shape, constants[atom])
                    slope = slope if power == 1 else power * values ** (power - 1) * slope
                    slopes[atom] += own @ self.rows(term, constants, atom) * slope
        return np.array(list(slopes.values()))
