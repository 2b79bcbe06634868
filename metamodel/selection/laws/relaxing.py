"""Moves that change many powers at once: let every power go free, fit them, and round them again.

One move at a time, a law can be stuck with an atom that only mimics other powers. With its powers
free a term is c·exp(Σ p·log atom), whose derivative in p is the term times the atom's log. The
same derivative scores every atom that a term lacks.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from curves.operations import Array
from metamodel.selection.laws.atoms import POWERS
from metamodel.selection.laws.forms import Constants, Form, Law, LawFitter, Term, power_nats
from metamodel.support.numerics import least

_STEPS, _LEAST_GAIN = 6, 0.5
# A weak prior on each power, about zero, keeps that of a faint term from running away.
_SPREAD = 2.0
# Rounding allows this much variance for the fit not being linear in the powers.
_SLACK = 0.003
# Free powers may take up this share of the points.
_MOST_FREE = 0.7
# For speed: the atoms that are projected in full, by a rough gain.
_PROJECTED = 80
_ROUND = np.array([0, *POWERS], dtype=float)
_NATS = np.array([0, *map(power_nats, POWERS)])

# A term's place in the law, and an atom whose power in it is free.
Slot = tuple[int, int]


@dataclass(frozen=True, eq=False)
class _Relaxed:
    """The rows are weighted so that the residuals have a mean square of 1."""

    powers: dict[Slot, float]
    covariance: Array
    terms: Array
    # An orthonormal basis of all that the powers and the coefficients can do.
    basis: Array
    residuals: Array


class Relaxer:
    """`values` has a row for each of `tried`, which are atoms with a value for their constant.

    Of the inputs, any term may gain those that are `strong` or in the law.
    """

    def __init__(
        self,
        fitter: LawFitter,
        tried: Sequence[tuple[int, float]],
        values: Array,
        strong: Collection[int],
    ) -> None:
        atoms = fitter.atoms
        usable = (values.min(axis=1) > 0) & np.isfinite(values).all(axis=1)
        # In z^p and exp(p·z) the constant is a free power already.
        usable &= [len(atoms[k].powers) > 1 or not fitter.fitted[k] for k, _ in tried]
        inputs = np.array([atoms[k].tier == 0 for k, _ in tried], dtype=bool)
        self._fitter, self._free = fitter, {tried[i][0] for i in np.flatnonzero(usable).tolist()}
        self._inputs = [tried[i][0] for i in np.flatnonzero(usable & inputs).tolist()]
        self._strong = strong
        self._others = [tried[i] for i in np.flatnonzero(usable & ~inputs).tolist()]
        logs = np.log(values[usable & ~inputs, : fitter.points]).T
        # Powers of the inputs are free anyway, so only the rest of each log counts.
        plain = np.log(values[usable & inputs, : fitter.points]).T
        plain = linalg.orth(np.column_stack([np.ones(fitter.points), plain]))
        self._logs = logs - plain @ (plain.T @ logs)
        self._squares = self._logs**2
        self._prices = fitter.atom_prices[[k for k, _ in self._others]]

    def forms(self, law: Law) -> Iterator[tuple[Form, Constants]]:
        """With the law's own atoms, and with inputs alone. Each is tried with one more atom too."""
        fitter, terms = self._fitter, law.form.terms
        held = [Term(tuple(f for f in t.factors if f[0] not in self._free), t.by) for t in terms]
        pairs = zip(held, law.coefficients, strict=True)
        rest = np.array([own @ fitter.rows(term, law.constants) for term, own in pairs])
        inputs = [atom for atom in self._inputs if atom in self._strong or atom in law.form.atoms]
        whole = {(k, atom): 0.0 for k in range(len(terms)) for atom in inputs}
        whole |= {(k, a): p for k, t in enumerate(terms) for a, p in t.factors if a in self._free}
        plain = {slot: power for slot, power in whole.items() if slot[1] in self._inputs}
        for powers in [whole, plain][: 1 + (plain != whole)]:
            constants = dict(law.constants)
            for last in (False, True):
                if not (relaxed := self._fit(rest, powers, constants, law.form.link)):
                    break
                changed = list(held)
                for (k, atom), power in self._rounded(relaxed):
                    changed[k] = changed[k].times([(atom, power)])
                yield Form.of(changed, law.form.link), constants
                if last or not self._others:
                    break
                k, atom, t = self._best_atom(relaxed)
                powers, constants = {(k, atom): 0.0} | relaxed.powers, {atom: t} | constants

    def _fit(
        self, rest: Array, powers: dict[Slot, float], constants: Constants, link: int
    ) -> _Relaxed | None:
        """By Gauss–Newton steps, with the coefficients solved exactly after each."""
        fitter, points, count = self._fitter, self._fitter.points, len(powers)
        if not 0 < count <= _MOST_FREE * points - len(rest):
            return None
        scale, target = (each[:points] for each in fitter.working(link))
        owner, rest = np.array([k for k, _ in powers]), rest[:, :points] * scale
        logs = np.log([fitter.raised(a, 1, constants.get(a, 0.0))[:points] for _, a in powers])
        logs -= logs.mean(axis=1)[:, None]
        member = owner == np.arange(len(rest))[:, None]

        def solved(p: Array) -> tuple[Array, Array]:
            columns = rest * np.exp((member * p) @ logs)
            coefficients = lapack.dposv(columns @ columns.T, columns @ target)[1]
            return coefficients[:, None] * columns, target - coefficients @ columns

        p, damping = np.array(list(powers.values()), dtype=float), 1.0
        terms, residuals = solved(p)
        prior = np.append(np.full(count, _SPREAD**-2), np.zeros(len(rest)))
        for step in range(_STEPS + 1):
            unit = np.sqrt(residuals @ residuals / points) + 1e-150
            jacobian = np.concatenate([terms[owner] * logs, terms]) / unit
            normal, pull = jacobian @ jacobian.T, jacobian @ residuals / unit
            pull[:count] -= p / _SPREAD**2
            ridge = np.diag(prior + 1e-12 * normal.diagonal())
            root, change, failed = lapack.dposv(normal + ridge, pull)
            if failed or not np.isfinite(gain := change @ pull):
                return None
            if step == _STEPS or gain < _LEAST_GAIN:
                break
            moved = p + change[:count] * damping / max(np.abs(change[:count]).max(), 1)
            trial = solved(moved)
            if trial[1] @ trial[1] / unit**2 + (moved @ moved - p @ p) / _SPREAD**2 < points:
                p, (terms, residuals), damping = moved, trial, 1.0
            else:
                damping /= 3
        inverse = np.triu(lapack.dtrtri(root)[0])
        found = dict(zip(powers, p.tolist(), strict=True))
        covariance = inverse[:count] @ inverse[:count].T
        return _Relaxed(found, covariance, terms / unit, inverse.T @ jacobian, residuals / unit)

    def _best_atom(self, relaxed: _Relaxed) -> tuple[int, int, float]:
        """The term, the atom and its constant that gain most at a round power."""
        terms, basis, points = relaxed.terms, relaxed.basis, self._fitter.points
        residuals = relaxed.residuals - (basis @ relaxed.residuals) @ basis
        pull, whole = (terms * residuals) @ self._logs, terms**2 @ self._squares + 1e-12
        rough = pull**2 / whole / self._prices
        k, i = np.divmod(least(-rough.ravel(), _PROJECTED), len(self._others))
        known = (terms[k] * self._logs.T[i]) @ basis.T
        pull, fresh = pull[k, i], whole[k, i] * (1 + 1e-9) - np.einsum("rb,rb->r", known, known)
        size = np.abs(pull / fresh)
        size = np.where(size < 0.75, 0.5, np.where(size < 1.5, 1.0, 2.0))
        share = np.minimum((2 * size * np.abs(pull) - size**2 * fresh) / points, 0.999)
        prices = self._prices[i] + 2 * np.where(size == 1, power_nats(1), power_nats(2))
        scores = np.nan_to_num(points * np.log1p(-share) + prices, nan=np.inf)
        best = scores.argmin()
        return int(k[best]), *self._others[int(i[best])]

    def _rounded(self, relaxed: _Relaxed) -> Iterator[tuple[Slot, float]]:
        """The surest power first, and then each of the others given those before it."""
        slots, covariance = list(relaxed.powers), relaxed.covariance.copy()
        p, done = np.array(list(relaxed.powers.values())), np.zeros(len(slots))
        named = np.array([1.5 if atom in self._inputs else 4.0 for _, atom in slots])
        prices = 2 * (_NATS + np.outer(named, _ROUND != 0))
        for _ in slots:
            variance = covariance.diagonal() + done
            j = variance.argmin()
            power = _ROUND[((p[j] - _ROUND) ** 2 / (variance[j] + _SLACK) + prices[j]).argmin()]
            if power:
                yield slots[j], float(power)
            gain = covariance[j] / variance[j]
            p += gain * (power - p[j])
            covariance -= gain[:, None] * covariance[j]
            done[j] = np.inf
