"""Many curves on one Experiment, ranked."""

from metamodel.selection.comparing import compare
from metamodel.selection.ranking import Ranking
from metamodel.selection.study import Study, compare_study

__all__ = ["Ranking", "Study", "compare", "compare_study"]
