"""Warnings: pointed at the user's own line however deep they arise, and merged where alike."""

import inspect
import re
import warnings
from collections.abc import Iterable

from curves.errors import MetamodelWarning

# The toolkit, and the wrappers that the standard library puts between its frames.
_INNER_PACKAGES = ("metamodel", "curves", "functools", "contextlib")
# What like sentences differ in: what they are for, what stands in brackets, and their numbers.
_PARTICULARS = re.compile(r"^For .*?: |\([^()]*\)|[-−]?\d[\d.,]*(?:e[-+]\d+)?")


def announce(sentences: str | Iterable[str]) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_PACKAGES:
        frame, level = frame.f_back, level + 1
    for sentence in [sentences] if isinstance(sentences, str) else sentences:
        warnings.warn(sentence, MetamodelWarning, stacklevel=level)


def merged(sentences: Iterable[str], more: str = "") -> list[str]:
    """The first of each kind, with a count of the others. `more` says where those are."""
    kinds: dict[str, list[str]] = {}
    for sentence in dict.fromkeys(sentences):
        kinds.setdefault(_PARTICULARS.sub("", sentence), []).append(sentence)
    return [
        first + f" ({len(rest):,} more like this{more}.)" * bool(rest)
        for first, *rest in kinds.values()
    ]
