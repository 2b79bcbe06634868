"""A fit as the source of a Python function, which runs wherever it is pasted."""

import ast
import builtins
import math
import re

from curves import notation
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.formula_text import column_symbols, exact_formula

_MODULES = {"builtins": builtins, "math": math}


def python_function(estimate: Estimate, digits: int | None) -> list[str]:
    """Its lines, of which none is blank, since a prompt would end the function there.

    It imports its own names: after `from numpy import *`, max(u, 0) would take 0 for an axis.
    """
    runs = estimate.runs
    symbols = column_symbols(runs.x_names, "python")
    text = exact_formula(estimate, "python", dict(zip(runs.x_names, symbols, strict=True)), digits)
    taken, arguments = {*symbols}, ", ".join(symbols)
    used = {part.id for part in ast.walk(ast.parse(text)) if isinstance(part, ast.Name)} - taken
    one, numpy = (notation.distinct(each, taken) for each in ("one", "numpy"))
    name = notation.spell(re.sub(r"\W+", "_", runs.y_name).strip("_") or "y", "python")
    lines = [f"def {name}({arguments}):", "    import numpy" + f" as {numpy}" * (numpy != "numpy")]
    for module, names in _MODULES.items():
        if own := sorted(each for each in used if hasattr(names, each)):
            lines.append(f"    from {module} import {', '.join(own)}")
    lines.append(f"    def {one}({arguments}):")
    for symbol, labels in zip(symbols, runs.space.labels, strict=True):
        if labels:  # Any other would count as the base level.
            lines.append(f"        assert {symbol} in {[*labels]!r}, 'unknown label'")
    lines.append(f"        return {text}")
    return [*lines, f'    return {numpy}.vectorize({one}, otypes="d")({arguments})[()]']
