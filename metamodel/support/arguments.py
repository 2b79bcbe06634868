"""Checks of the arguments that many public calls share."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from curves.errors import InputError, suggestion


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"Unknown {name} {value!r}.{suggestion(str(value), choices)} "
            f"Choose from: {', '.join(choices)}."
        )


def check_probability(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")


def check_positive(name: str, value: object) -> None:
    """Accept a positive finite number, or None for an option left out."""
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}.")


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def finite_number(name: str, value: object) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def as_tolerance(given: str | float) -> float:
    """A share, from 0.1 or "10%". A bare 10 is refused, as it is seldom meant as 1,000%."""
    text = str(given).strip()
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = math.nan
    if not 0 < share < (math.inf if text.endswith("%") else 1):
        raise InputError(
            f"tolerance must be a share below 1 or a percentage, such as 0.1 or 10%, not {given!r}."
        )
    return share
