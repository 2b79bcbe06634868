"""The laws that were found for some runs, and each of them as an ordinary curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce

import numpy as np

from curves import notation
from curves.curve import relabelled
from curves.expression import ONE, Node, node, number, substitute, symbol, total
from curves.operations import Array
from curves.parser import parse
from curves.simplify import simplify
from metamodel.estimation.formula.parameters import label_texts
from metamodel.estimation.kriging.member import CurveTrend
from metamodel.estimation.kriging.observations import Observations
from metamodel.region import Region, spread_rows
from metamodel.selection.growth.formulas import Naming
from metamodel.selection.growth.shapes import Places
from metamodel.selection.laws.atoms import Atom, Product, atoms_for
from metamodel.selection.laws.forms import Law, LawFitter, Term
from metamodel.selection.laws.search import search
from metamodel.support.formatting import counted
from metamodel.support.links import IDENTITY

# Forms are sought on this many points. The leading ones are then fitted to more, and compared.
_MOST_SEARCHED, _MOST_COMPARED, _POOL = 250, 2000, 40
# The settings at which an atom must be defined, beside the runs.
_PROBES = 128
# This share of the usual noise is added everywhere, so that no mean dictates the form.
_LEAST_NOISE = 0.1
# A rival counts for 1/e if its criterion is this far behind, and so many of them halve the trust.
_NEAR, _CROWD = 4.0, 0.8


@dataclass(frozen=True, eq=False)
class Laws:
    """`unit` is what the misfit of each mean is in proportion to. `strongest` ranks the inputs."""

    region: Region
    data: Observations
    unit: Array
    strongest: Array
    _by_rows: dict[bytes, list[Law]] = field(default_factory=dict, init=False)

    @cached_property
    def _variance(self) -> Array:
        own, squares = self.data.own, self.unit**2
        return own + (_LEAST_NOISE * np.median(own / squares) if own.any() else 1.0) * squares

    def _fitter(self, rows: Array) -> LawFitter:
        x = np.vstack([self.data.x[rows], self.region.survey(_PROBES)])
        places = Places(self.region.space.names, x)
        return LawFitter(self._atoms[0], places, self.data.take(rows), self._variance[rows])

    @cached_property
    def _atoms(self) -> tuple[list[Atom], list[Product]]:
        x = np.vstack([self.data.thinned(_MOST_SEARCHED).x, self.region.survey(_PROBES)])
        return atoms_for(self.region, x, self.strongest)

    @cached_property
    def ranked(self) -> list[Law]:
        """The leading laws and the best shorter ones, the best first."""
        region, rows = self.region, spread_rows(self.data.x, _MOST_SEARCHED)
        categories = [j for j in region.order if region.space.categorical[j]]
        laws = search(self._fitter(rows), self._atoms[1], categories)
        pool = list(dict.fromkeys([*laws[:_POOL], *shorter(laws)]))
        every = np.arange(len(self.data))
        return pool if len(rows) == len(every) else self._refitted(pool, every)

    def _refitted(self, pool: Sequence[Law], rows: Array) -> list[Law]:
        fitter = self._fitter(rows[spread_rows(self.data.x[rows], _MOST_COMPARED)])
        laws = filter(None, (fitter.fit(law.form, law.constants) for law in pool))
        return sorted(laws, key=lambda law: round(law.criterion, 5))

    @property
    def distinctness(self) -> float:
        """Near 1 if the best law stands alone. Where no law holds, many forms come equally near.

        One that is larger and fits better may merely extend it, and is no rival.
        """
        best, *others = self.ranked
        rounding = 1e-20 * np.mean(self.data.y**2 / self._variance)
        rivals = [
            each
            for each in others
            if each.size <= best.size or each.cost > 1.001 * best.cost + rounding
        ]
        crowd = sum(math.exp((best.criterion - each.criterion) / _NEAR) for each in rivals)
        return float(1 / (1 + (crowd / _CROWD) ** 3))

    def written(self, law: Law) -> CurveTrend:
        return _written(law, self._atoms[0], self.region, self.data)

    def chosen_on(self, place: int, rows: Array) -> CurveTrend | None:
        """The law that these design points alone would put in this place, among the leaders."""
        if (key := rows.tobytes()) not in self._by_rows:
            self._by_rows[key] = self._refitted(self.ranked, rows)
        return next(map(self.written, self._by_rows[key][place:]), None)


def shorter(laws: Sequence[Law]) -> list[Law]:
    """After the first, each law that has fewer parameters than all before it."""
    kept = list(laws[:1])
    for law in laws:
        kept += [law] * (law.size < kept[-1].size)
    return kept[1:]


def _written(law: Law, known: Sequence[Atom], region: Region, data: Observations) -> CurveTrend:
    form, naming, labels = law.form, Naming(region.space.names), label_texts(region.space)
    times = partial(node, "*")

    def coefficient(k: int, term: Term, levels: Array, values: Array) -> Node:
        if not term.by:
            return naming.parameter(f"c{k}", values[0])
        parts = []
        for codes, value in zip(levels.astype(int), values, strict=True):
            pairs = list(zip(term.by, codes.tolist(), strict=True))
            name = f"c{k}[{', '.join(labels[j][code] for j, code in pairs)}]"
            tests = [node("==", symbol(naming.inputs[j]), number(code)) for j, code in pairs]
            parts.append(reduce(times, tests, naming.parameter(name, value)))
        return total(parts)

    pairs = list(zip(form.terms, law.levels, law.coefficients, strict=True))
    # What adds comes before what takes away, and the plainer term first, as in the textbooks.
    pairs.sort(key=lambda each: (each[2].max() < 0, len(each[0].factors)))
    coefficients = [coefficient(k, *each) for k, each in enumerate(pairs, 1)]
    atoms = {}
    for k in form.atoms:
        shape, constant = known[k].shape, ONE
        if shape.role:
            constant = naming.parameter(shape.role, shape.parameter(law.constants[k]))
        atoms[k] = naming.in_inputs(shape.expression(constant))
    order, terms = sorted(atoms, key=lambda k: known[k].place(region.space.names)), []
    for (term, *_), first in zip(pairs, coefficients, strict=True):
        powers = dict(term.factors)
        factors = [node("^", atoms[k], number(powers[k])) for k in order if k in powers]
        terms.append(reduce(times, factors, first))
    root = node("^", total(terms), number(1 / form.link))
    root = root if form.link == 1 else times(number(np.sign(data.y[0])), root)
    if data.link != IDENTITY:
        middle = number(data.link.inverse(np.zeros(1)).item())
        root = substitute(parse(data.link.moved), {"u": middle, "z": root})
    description = f"A formula of {counted(law.size, 'parameter')} from the search for laws."
    curve = naming.curve(notation.write(simplify(root)), "", "law", description)
    return CurveTrend(relabelled(curve, labels), naming.theta)
