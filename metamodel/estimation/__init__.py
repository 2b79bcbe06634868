"""Error models, control variates, the Fit, its regions and its predictions."""

from metamodel.estimation.formula.fitted import Fit
from metamodel.estimation.formula.fitting import fit, load
from metamodel.estimation.formula.groups import compare_groups
from metamodel.estimation.formula.many import fit_many
from metamodel.estimation.formula.meta_experiments import meta_experiment

__all__ = ["Fit", "compare_groups", "fit", "fit_many", "load", "meta_experiment"]
