"""`Fit` and `Surface`, which join a Predictor to the questions, and the calls that make them."""

from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula.control_summary import ControlSummary
from metamodel.estimation.formula.ellipsoid import Curvature, Ellipsoid
from metamodel.estimation.formula.faults import Fault
from metamodel.fitting.fitted import Fit
from metamodel.fitting.groups import GroupComparison, compare_groups
from metamodel.fitting.loading import load
from metamodel.fitting.many import Fits, fit_many
from metamodel.fitting.meta_experiments import meta_experiment
from metamodel.fitting.named_curve import fit
from metamodel.fitting.surface import Surface

__all__ = ["ControlSummary", "Curvature", "Ellipsoid", "Fault", "Fit", "Fits", "GroupComparison"]
__all__ += ["Surface", "TestResult", "compare_groups", "fit", "fit_many", "load", "meta_experiment"]
