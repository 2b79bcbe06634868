"""Kriging on the error models, blends of kriged formulas, and the Surface that they make."""
