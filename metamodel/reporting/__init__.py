"""Results as text, plots, HTML, Markdown and JSON. Nothing here computes a statistic."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from metamodel.reporting.writing import report

if TYPE_CHECKING:
    from metamodel.reporting import plots

__all__ = ["plots", "report"]


def __getattr__(name: str) -> Any:
    # Matplotlib is loaded only when something is drawn.
    if name != "plots":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("metamodel.reporting.plots")
