"""The search for laws: a beam of forms, each of which is moved in every way in each round.

Approximations with many atoms crowd out the short forms that lead to a law. So the beam counts
length heavily. It keeps places for plain forms, and for the best of each *kind*, which is a link, a
number of terms and a tier of atom.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TypeVar

from metamodel.selection.growth.shapes import table_of
from metamodel.selection.laws.atoms import Product
from metamodel.selection.laws.forms import Constants, Form, Law, LawFitter, Term
from metamodel.selection.laws.moves import Move, Mover, by_levels
from metamodel.selection.laws.relaxing import Relaxer

_ROUNDS, _PATIENCE, _LEAST_GAIN = 12, 3, 0.5
# The beam holds this many forms of each plainness, the best of this many kinds, and some others.
_PLAIN, _KINDS, _OTHERS = 2, 10, 3
# The beam narrows, down to this share, as the atoms times the points pass this.
_NARROWEST, _SMALL_WORK = 0.3, 70_000
# In nats. Nobody would call anything longer a law.
_LONGEST = 50
# How many moves are fitted for each place in the beam.
_FITS = 2
# So many of the beam's leaders are tried with each new constant, and with coefficients by level.
_WITH_CONSTANTS, _BY_LEVELS = 2, 8
# In the beam a nat of length weighs this much more than in the criterion.
_LENGTH = 3.0

Scored = TypeVar("Scored", bound=Move | Law)


def search(fitter: LawFitter, products: Sequence[Product], categories: Sequence[int]) -> list[Law]:
    """Every law that was fitted, the best first."""
    atoms = fitter.atoms
    tried = [(k, t) for k, atom in enumerate(atoms) for t in atom.starts]
    values = table_of([atoms[k].shape for k, _ in tried], fitter.places, [t for _, t in tried])
    strong = {atom for u in products for atom, _ in u.factors} or {0}
    mover, relaxer = Mover(fitter, tried, values, products), Relaxer(fitter, tried, values, strong)
    width = min(max(_SMALL_WORK / (len(tried) * fitter.points), _NARROWEST), 1.0)
    laws: dict[Form, Law | None] = {}
    forms: dict[Form, Constants] = {Form((Term(()),)): {}}
    shortest: dict[tuple[int, str], float] = {}
    best, idle = math.inf, 0
    for _ in range(_ROUNDS):
        laws |= {form: fitter.fit(form, starts) for form, starts in forms.items()}
        fresh = _distinct(filter(None, map(laws.get, forms)), shortest)
        now = fresh[0].criterion if fresh else math.inf
        best, idle = min(best, now), 0 if now < best - _LEAST_GAIN else idle + 1
        if idle == _PATIENCE:
            break
        beam = _beam(fitter, [law for law in fresh if law.nats < _LONGEST], width)
        by_law = [list(mover.moves(law)) for law in beam]
        moves = sorted(chain(*by_law), key=lambda move: -move.criterion)
        untried = {move.form: move for move in moves if move.form not in laws}
        forms = {move.form: move.starts for move in _beam(fitter, untried.values(), _FITS * width)}
        # A new constant is scored at a rough start, so only a fit shows what it is worth.
        for law, own in list(zip(beam, by_law, strict=True))[: round(width * _WITH_CONSTANTS)]:
            new = [
                m for m in own if any(fitter.fitted[k] for k in {*m.form.atoms} - {*law.constants})
            ]
            forms |= {move.form: move.starts for move in new}
        for law in beam:
            forms |= dict(relaxer.forms(law))
        for law in beam[:_BY_LEVELS]:
            forms |= dict.fromkeys(by_levels(law.form, categories), law.constants)
        forms = {form: starts for form, starts in forms.items() if form not in laws}
    return _distinct(filter(None, laws.values()), {})


def _distinct(laws: Iterable[Law], shortest: dict[tuple[int, str], float]) -> list[Law]:
    """The best first. One with the values of a shorter one is the same law, spelt otherwise."""
    kept = []
    for law in sorted(laws, key=lambda each: round(each.criterion, 5)):
        key = law.size, f"{law.level:.7g} {law.criterion - 2 * law.nats:.3f}"
        if law.nats < shortest.get(key, math.inf) - 1e-9:
            shortest[key] = law.nats
            kept.append(law)
    return kept


def _beam(fitter: LawFitter, found: Iterable[Scored], width: float) -> list[Scored]:
    """Each takes the first free place among those for plain forms, for its kind, and for any."""

    def score(each: Scored) -> float:
        return round(each.criterion + _LENGTH * fitter.description(each.form)[1], 5)

    beam, taken, kinds = [], Counter[int](), set[tuple[int, int, int]]()
    for each in sorted(found, key=score):
        form, plainness = each.form, each.form.plainness
        tier = max((fitter.atoms[k].tier for k in form.atoms), default=0)
        kind = form.link, len(form.terms), tier
        if plainness and taken[plainness] < width * _PLAIN:
            taken[plainness] += 1
        elif kind not in kinds and len(kinds) < width * _KINDS:
            kinds.add(kind)
        elif taken[0] < width * _OTHERS:
            taken[0] += 1
        else:
            continue
        beam.append(each)
    return beam
