"""The kind of each input: continuous, whole or a category."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from curves.errors import InputError
from metamodel.data.levels import Floats, Mask, sorted_codes
from metamodel.region.space import SWITCH, InputSpace, Label, label_text
from metamodel.support.formatting import listed
from metamodel.support.numerics import ROUNDING

MOST_LABELS = 50
_QUANTITY = re.compile(r"[-+]?\d[\d.,]* ?[^\W\d_][\w/]{0,9}")


@dataclass(frozen=True)
class Kinds:
    """`labels` go by input, and `categorical` and `integers` are what the user declared."""

    names: tuple[str, ...]
    labels: tuple[tuple[Label, ...], ...]
    categorical: tuple[str, ...] = ()
    integers: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for option in ("categorical", "integers"):
            if others := [name for name in getattr(self, option) if name not in self.names]:
                raise InputError(
                    f"{option} names {others[0]!r}, which is not an input. The inputs are "
                    f"{listed(map(repr, self.names), 30)}."
                )
        for name, labels in zip(self.names, self.labels, strict=True):
            if labels and name in self.integers:
                raise InputError(f"{name!r} is a category, so leave it out of integers.")

    def settled(self, inputs: Floats, locate: Callable[[Mask], str]) -> tuple[Floats, InputSpace]:
        """The inputs and their space, with whole ones checked and unused labels left out."""
        inputs = inputs.copy() if self.integers or any(self.labels) else inputs
        labels = list(self.labels)
        for j, (name, column) in enumerate(zip(self.names, inputs.T, strict=True)):
            if name in self.integers:
                if (bad := np.abs(column - column.round()) > ROUNDING * np.abs(column)).any():
                    raise InputError(
                        f"{name!r} is declared whole, but holds {column[bad][0]:.12g} "
                        f"({locate(bad)}). Correct it, or leave it out of integers."
                    )
                column[:] = column.round()
            elif labels[j] and labels[j] is not SWITCH:
                used, column[:] = sorted_codes(column.astype(np.intp))
                labels[j] = tuple(labels[j][code] for code in used)
        integers = tuple(name for name in self.names if name in self.integers)
        return inputs, InputSpace.around(inputs, self.names, integers, tuple(labels))

    def check_not_identifiers(self, points: Floats, count: Floats) -> None:
        """The levels of a category are few, and recur."""
        for name, labels, codes in zip(self.names, self.labels, points.T, strict=True):
            if not labels or labels is SWITCH or name in self.categorical:
                continue
            runs = np.bincount(codes.astype(np.intp), count)
            if len(runs) > MOST_LABELS or 2 * np.count_nonzero(runs == 1) > len(runs):
                raise InputError(
                    f"{name!r} holds text with {len(runs):,} different values in "
                    f"{runs.sum():,.0f} runs, such as {label_text(labels[0])[:60]!r}, so it looks "
                    "like an identifier. Leave it out of the inputs, or, if it is a category, "
                    "name it in categorical (--categorical)."
                )

    def doubts(self, space: InputSpace, inputs: Floats, locate: Callable[[Mask], str]) -> list[str]:
        """Warnings about labels that may be slips, each of which makes a level of its own."""
        warnings = []
        for j in np.flatnonzero(space.categorical):
            labels, runs = space.labels[j], np.bincount(inputs[:, j].astype(np.intp))
            if space.names[j] not in self.categorical and _are_quantities(labels):
                warnings.append(
                    f"{space.names[j]} holds text ({listed(map(str, labels), 3)}), so it is taken "
                    "as a category. To fit a curve along it, move the unit to the header."
                )
            spellings: dict[str, Label] = {}
            for code in np.argsort(-runs, kind="stable"):
                label = labels[code]
                plain = "".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
                usual = spellings.setdefault(re.sub(r"(?<=\d)\.0+$", "", plain).rstrip("."), label)
                if usual != label:
                    doubt = f"differs from {usual!r} only in how it is typed"
                elif isinstance(label, str) and runs[code] == 1 and np.median(runs) > 5:
                    doubt = "has only one run"
                else:
                    continue
                warnings.append(
                    f"The label {label!r:.60} of {space.names[j]} {doubt} "
                    f"({locate(inputs[:, j] == code)}). It counts as a level of its own."
                )
        return warnings


def _are_quantities(labels: tuple[Label, ...]) -> bool:
    return len(labels) > 2 and all(_QUANTITY.fullmatch(str(label)) for label in labels)
