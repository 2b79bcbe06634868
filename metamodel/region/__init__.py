"""The inputs: their kinds and scales, the part that the runs fill, sampling and searching.

SciPy's parts are reached through `scipy`, so that reading a file does not wait for them to load.
"""

from metamodel.region.region import Region, distinct, spread_rows
from metamodel.region.space import InputSpace, Label, label_text, level_text

__all__ = ["InputSpace", "Label", "Region", "distinct", "label_text", "level_text", "spread_rows"]
