"""Error models, control variates, the Fit, its regions and its predictions."""

from metamodel.estimation.fitting import fit, load
from metamodel.estimation.groups import compare_groups
from metamodel.estimation.many import fit_many
from metamodel.estimation.repeats import meta_experiment
from metamodel.estimation.result import Fit

__all__ = ["Fit", "compare_groups", "fit", "fit_many", "load", "meta_experiment"]
