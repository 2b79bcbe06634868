"""The errors and the warning of both packages."""

import difflib
from collections.abc import Iterable


class MetamodelError(Exception):
    """The base of every error that the toolkit raises on purpose."""


class InputError(MetamodelError, ValueError):
    """A file, formula or argument cannot be used. The message names the cause."""


class FitError(MetamodelError):
    """The input was sound, but the curve could not be fitted to it."""


class MetamodelWarning(UserWarning):
    """The result stands, but something about it needs attention."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known name, or nothing if none is near."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold()[:200], by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
