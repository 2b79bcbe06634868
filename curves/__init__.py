"""Formulas with exact derivatives, and a catalogue of them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from curves.curve import Curve
    from curves.lookup import catalogue, get, of_combination, product

__all__ = ["Curve", "catalogue", "get", "of_combination", "product"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the errors can be had without NumPy and SciPy.
    if name not in __all__:
        raise AttributeError(f"module 'curves' has no attribute {name!r}")
    return getattr(import_module("curves.lookup"), name)


def __dir__() -> list[str]:
    return __all__
