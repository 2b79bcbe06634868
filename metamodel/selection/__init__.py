"""Many curves on one Experiment, ranked."""

from metamodel.selection.comparing import compare, surface
from metamodel.selection.designs.first import design
from metamodel.selection.ranking import Ranking
from metamodel.selection.study import Analysis, Study, compare_study

__all__ = ["Analysis", "Ranking", "Study", "compare", "compare_study", "design", "surface"]
