"""Warnings: pointed at the user's own line however deep they arise, and merged where alike."""

import inspect
import re
import warnings
from collections.abc import Iterable
from difflib import SequenceMatcher

from curves.errors import MetamodelWarning

# The toolkit, and the wrappers that the standard library puts between its frames.
_INNER_PACKAGES = ("metamodel", "curves", "functools", "contextlib")
# Sentences are alike if they share this much of their words, apart from numbers and their subject.
_ALIKE = 0.8


def announce(sentences: str | Iterable[str]) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_PACKAGES:
        frame, level = frame.f_back, level + 1
    for sentence in [sentences] if isinstance(sentences, str) else sentences:
        warnings.warn(sentence, MetamodelWarning, stacklevel=level)


def merged(sentences: Iterable[str]) -> list[str]:
    """The first of each kind, with a count of the others."""
    kinds: list[tuple[list[str], list[str]]] = []
    for sentence in dict.fromkeys(sentences):
        words = re.sub(r"[-−]?\d[\d.,]*", "0", re.sub("^For .*?: ", "", sentence)).split()
        alike = (kind for own, kind in kinds if SequenceMatcher(None, own, words).ratio() >= _ALIKE)
        if kind := next(alike, None):
            kind.append(sentence)
        else:
            kinds.append((words, [sentence]))
    return [first + f" ({len(rest):,} more like this.)" * bool(rest) for _, (first, *rest) in kinds]
