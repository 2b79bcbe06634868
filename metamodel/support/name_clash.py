"""On import, says so if a user's own module is in the way of the package `curves`."""

import os
import sys
from importlib.util import find_spec

_found = sys.modules["curves"].__spec__ if "curves" in sys.modules else find_spec("curves")
_origin = _found and _found.origin
if _origin and not os.path.isfile(os.path.join(_origin.removesuffix("__init__.py"), "lookup.py")):
    raise ImportError(
        f"{_origin} is in the way: Python finds it in place of the package `curves`, which is a "
        "part of metamodel. Rename it."
    )
