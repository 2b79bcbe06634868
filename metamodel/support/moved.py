"""Released names stay importable from the package that they have moved out of."""

from collections.abc import Callable, Collection
from importlib import import_module
from typing import Any


def forwarded(package: str, names: Collection[str]) -> Callable[[str], Any]:
    """A `__getattr__` for that package. It is lazy, as the names now lie in later layers."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module("metamodel"), name)

    return find
