"""Many curves on one Experiment, ranked."""

from metamodel.selection.comparing import compare
from metamodel.selection.ranking import Ranking

__all__ = ["Ranking", "compare"]
