"""Warnings that point at the user's own line, however deep they arise."""

import inspect
import warnings
from collections.abc import Iterable

from curves.errors import MetamodelWarning

# The toolkit, and the wrappers that the standard library puts between its frames.
_INNER_PACKAGES = ("metamodel", "curves", "functools", "contextlib")


def announce(sentences: str | Iterable[str]) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_PACKAGES:
        frame, level = frame.f_back, level + 1
    for sentence in [sentences] if isinstance(sentences, str) else sentences:
        warnings.warn(sentence, MetamodelWarning, stacklevel=level)
