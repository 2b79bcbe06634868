"""Error models, control variates, the Fit, its regions and its predictions."""

from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula.control_summary import ControlSummary
from metamodel.estimation.formula.ellipsoid import Curvature, Ellipsoid
from metamodel.estimation.formula.faults import Fault
from metamodel.estimation.formula.fitted import Fit
from metamodel.estimation.formula.fitting import fit
from metamodel.estimation.formula.several.groups import GroupComparison, compare_groups
from metamodel.estimation.formula.several.many import Fits, fit_many
from metamodel.estimation.formula.several.meta_experiments import meta_experiment
from metamodel.estimation.kriging.surface import Surface
from metamodel.estimation.loading import load
from metamodel.estimation.questions.accuracy import Accuracy
from metamodel.estimation.questions.decision.best_setting import BestSetting
from metamodel.estimation.questions.decision.optimising import optimise

__all__ = [
    "Accuracy",
    "BestSetting",
    "ControlSummary",
    "Curvature",
    "Ellipsoid",
    "Fault",
    "Fit",
    "Fits",
    "GroupComparison",
    "Surface",
    "TestResult",
    "compare_groups",
    "fit",
    "fit_many",
    "load",
    "meta_experiment",
    "optimise",
]
