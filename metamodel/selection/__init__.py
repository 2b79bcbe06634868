"""Many curves on one Experiment, ranked."""

from metamodel.selection.comparing import compare, surface
from metamodel.selection.finding import Finding
from metamodel.selection.ranking import Ranking
from metamodel.support.moved import forwarded

__all__ = [
    "Analysis",
    "Finding",
    "Ranking",
    "Study",
    "compare",
    "compare_study",
    "design",
    "surface",
]
__getattr__ = forwarded(__name__, __all__)
