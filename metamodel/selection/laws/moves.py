"""The forms that are one move from a law, all scored at once by projection.

A move takes a *parent*, which is some terms of the law with or without one of their atoms, and
multiplies it by a *piece*: an atom to a power, or a product of inputs. The result replaces those
terms, or is added as a new one. With r the residuals of the terms that stay and Q their basis, a
weighted column c takes (r·c)² / (c·c − |Qᵀc|²) off the cost.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from curves.operations import Array
from metamodel.selection.laws.atoms import Product
from metamodel.selection.laws.forms import (
    AGAIN_NATS,
    Constants,
    Factor,
    Form,
    Law,
    LawFitter,
    Term,
    columns_of,
    orthogonal,
    powers_nats,
)
from metamodel.support.numerics import in_single_precision, least

MOST_TERMS = 6
# How many moves are kept with inputs, and with other atoms, both of those that add a term and of
# the rest. Each kind of atom with a fitted constant gets one.
_KEPT = 3
_PRODUCT_POWERS = (1, 0.5, 2)
_ROUNDING = 2e-6

Piece = tuple[Factor, ...]


class Move(NamedTuple):
    """The criterion is an estimate where a fit would move constants, or several coefficients."""

    criterion: float
    form: Form
    starts: Constants


class _Parent(NamedTuple):
    terms: tuple[int, ...] = ()
    without: int = -1

    def replaced(self, terms: Sequence[Term], piece: Piece) -> list[Term]:
        return [t.times(piece, self.without) if k in self.terms else t for k, t in enumerate(terms)]

    def added(self, terms: Sequence[Term], piece: Piece) -> list[Term]:
        like = terms[self.terms[0]] if self.terms else Term(())
        return [*terms, like.times(piece, self.without)]


class Mover:
    """`values` has a row for each of `tried`, which are atoms with a value for their constant."""

    def __init__(
        self,
        fitter: LawFitter,
        tried: Sequence[tuple[int, float]],
        values: Array,
        products: Sequence[Product],
    ) -> None:
        atoms, self._fitter = fitter.atoms, fitter
        pieces: list[tuple[Piece, float]] = [((), 0.0)]
        rows = [np.ones((1, values.shape[1]))]
        for u in products:
            pieces += [(tuple((k, p * sign) for k, sign in u.factors), 0) for p in _PRODUCT_POWERS]
            rows.append(u.values ** np.array(_PRODUCT_POWERS)[:, None])
        signed = values.min(axis=1) * values.max(axis=1) <= 0
        for power in dict.fromkeys(power for atom in atoms for power in atom.powers):
            chosen = [i for i, (k, _) in enumerate(tried) if power in atoms[k].powers]
            chosen = [i for i in chosen if power > 0 or not signed[i]]
            pieces += [(((tried[i][0], power),), tried[i][1]) for i in chosen]
            rows.append(values[chosen] ** power)
        table = np.vstack(rows)
        kinds = [(atom.tier, atom.shape.template) for atom in atoms]
        groups = {kind: place for place, kind in enumerate(sorted(set(kinds)))}
        tiers = np.array([groups[kinds[piece[0][0]]] if piece else 0 for piece, _ in pieces])
        self._kept = [_KEPT if tier < 2 else 1 for tier, _ in groups]
        usable = np.isfinite(table).all(axis=1) & table[:, : fitter.points].any(axis=1)
        kept = np.flatnonzero(usable)[np.argsort(tiers[usable], kind="stable")]
        table = table[kept, : fitter.points]
        self._table = in_single_precision(table).T.copy()
        self._squares = self._table**2
        self._pieces = [pieces[i] for i in kept]
        self._ends = np.searchsorted(tiers[kept], range(len(groups) + 1)).tolist()
        # A place past the atoms stands for none.
        self._named = np.array([[*dict(p), -1, -1, -1][:3] for p, _ in self._pieces]).T
        self._power_prices = np.array([2 * powers_nats(atoms, p) for p, _ in self._pieces])

    def moves(self, law: Law) -> Iterator[Move]:
        yield from self._projected(law, replacing=True)
        for link in self._fitter.links[1:] if len(law.form.terms) == 1 else ():
            if linked := self._fitter.fit(law.form.linked(link), law.constants):
                yield from self._projected(linked, replacing=False)

    def _projected(self, law: Law, replacing: bool) -> Iterator[Move]:
        fitter, points = self._fitter, self._fitter.points
        parents = [_Parent(), *_parents(law.form)]
        vectors = self._vectors(law, parents)
        residuals = law.residuals - law.basis @ (law.residuals @ law.basis)
        unit = math.sqrt(cost := residuals @ residuals) + 1e-150
        against = np.vstack([residuals / unit, law.basis.T])[:, :points].astype(np.float32)
        products = (vectors[:, None] * against).reshape(-1, points) @ self._table
        products = products.reshape(len(parents), len(against), -1)
        pull, known = products[:, 0] * np.float64(unit), products[:, 1:]
        explained = np.einsum("pbr,pbr->pr", known, known)
        fresh = vectors**2 @ self._squares * (1 + _ROUNDING) - explained
        prices = np.append(fitter.atom_prices, 0.0)
        prices[law.form.atoms] = 2 * AGAIN_NATS
        charge = np.exp((prices[self._named].sum(axis=0) + self._power_prices) / points)
        if len(law.form.terms) < MOST_TERMS:
            single = sum(len(parent.terms) <= 1 for parent in parents)
            costs = np.maximum(cost - pull[:single] ** 2 / fresh[:single], _ROUNDING * cost)
            yield from self._best(law, parents[:single], _Parent.added, costs, charge)
            if law.form.plainness:
                yield from self._best(law, parents[:1], _Parent.added, costs[:1], charge)
        if not replacing:
            return
        inverse = np.triu(lapack.dtrtri(law.triangle)[0])
        projected = fitter.working(law.form.link)[1] @ law.basis
        costs, terms = np.empty((len(parents) - 1, len(charge))), law.form.terms
        for i, parent in enumerate(parents[1:], 1):
            # The directions that only the replaced columns reach.
            lost = orthogonal(inverse[self._columns(law, parent)].T)[0].T
            missed, overlap = lost @ projected, lost.astype(np.float32) @ known[i]
            whole, size = cost + missed @ missed, fresh[i] + np.einsum("br,br->r", overlap, overlap)
            gain = (pull[i] + missed @ overlap) ** 2 / size
            costs[i - 1] = np.maximum(whole - gain, _ROUNDING * whole)
            if parent.without >= 0:
                yield self._move(law, parent.replaced(terms, ()), {}, costs[i - 1, 0])
            elif len(parent.terms) == 1 < len(terms):
                rest = [term for k, term in enumerate(terms) if k not in parent.terms]
                yield self._move(law, rest, {}, whole)
        yield from self._best(law, parents[1:], _Parent.replaced, costs, charge)

    def _vectors(self, law: Law, parents: Sequence[_Parent]) -> Array:
        """Each parent at the design points, weighted."""
        fitter, terms = self._fitter, law.form.terms
        vectors = np.zeros((len(parents), len(fitter.places.x)))
        for vector, (group, without) in zip(vectors, parents, strict=True):
            for k in group:
                vector += law.coefficients[k] @ fitter.rows(terms[k], law.constants, without)
        vectors[0] = 1.0
        return in_single_precision(vectors[:, : fitter.points] * fitter.working(law.form.link)[0])

    def _columns(self, law: Law, parent: _Parent) -> list[int]:
        """Those of its terms, and of a constant that goes with the atom that it is without."""
        by_term = columns_of(law.coefficients)
        columns = [j for k in parent.terms for j in range(by_term[k].start, by_term[k].stop)]
        others = Form(tuple(parent.replaced(law.form.terms, ()))).atoms
        gone = [j for j, atom in enumerate(law.constants) if atom not in others]
        return columns + [j - len(law.constants) for j in gone]

    def _best(
        self,
        law: Law,
        parents: Sequence[_Parent],
        change: Callable[[_Parent, Sequence[Term], Piece], list[Term]],
        costs: Array,
        charge: Array,
    ) -> Iterator[Move]:
        """`costs` has a row for each parent. A price p multiplies a cost by exp(p/n)."""
        terms, fitter = law.form.terms, self._fitter
        sizes = [fitter.description(Form(tuple(change(each, terms, ())))) for each in parents]
        own = np.exp([(fitter.price * size + 2 * nats) / fitter.points for size, nats in sizes])
        scores = costs * own[:, None]
        by_piece = scores.min(axis=0) * charge
        for (start, end), kept in zip(pairwise(self._ends), self._kept, strict=True):
            found = {law.form}
            for best in (start + least(by_piece[start:end], 3 * kept)).tolist():
                parent, (piece, t) = int(scores[:, best].argmin()), self._pieces[best]
                changed = change(parents[parent], terms, piece)
                move = self._move(law, changed, dict.fromkeys(dict(piece), t), costs[parent, best])
                if move.form not in found:
                    found.add(move.form)
                    yield move
                if len(found) > kept:
                    break

    def _move(self, law: Law, terms: Sequence[Term], starts: Constants, cost: float) -> Move:
        form, fitter = Form.of(terms, law.form.link), self._fitter
        criterion = fitter.criterion(float(cost), *fitter.description(form))
        return Move(criterion, form, {**starts, **law.constants})


def _parents(form: Form) -> Iterator[_Parent]:
    """Single terms, and then all the terms, all but a constant, and those that share an atom."""
    atoms = [set(dict(term.factors)) for term in form.terms]
    every = range(len(atoms))
    groups = [(k,) for k in every] + [tuple(every), tuple(k for k in every if atoms[k])]
    groups += [tuple(k for k in every if atom in atoms[k]) for atom in form.atoms]
    for group in filter(None, dict.fromkeys(groups)):
        for without in [-1, *sorted(set.intersection(*(atoms[k] for k in group)))]:
            yield _Parent(group, without)


def by_levels(form: Form, categories: Sequence[int]) -> Iterator[Form]:
    """With a category switched on or off in one term or in all, or with a constant by its level."""
    terms = form.terms
    for j in categories:
        switched = [Term(t.factors, tuple(sorted({j} ^ set(t.by)))) for t in terms]
        options = [[*terms[:k], term, *terms[k + 1 :]] for k, term in enumerate(switched)]
        for each in (*options, switched, [*terms, Term((), (j,))]):
            yield Form.of(each, form.link)
