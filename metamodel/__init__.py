"""Nonlinear regression metamodels of simulations.

Names are imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import metamodel.support.name_clash  # noqa: F401 - it must come before `curves`

# isort: split
from curves.errors import FitError, InputError, MetamodelError, MetamodelWarning
from metamodel.version import __version__ as __version__

if TYPE_CHECKING:
    from metamodel.data import *  # noqa: F403
    from metamodel.designs import *  # noqa: F403
    from metamodel.fitting import *  # noqa: F403
    from metamodel.questions import *  # noqa: F403
    from metamodel.reporting import *  # noqa: F403
    from metamodel.selection import *  # noqa: F403
    from metamodel.simulation import *  # noqa: F403
    from metamodel.studies import *  # noqa: F403
    from metamodel.validation import *  # noqa: F403

_PUBLIC = {
    "data": "Experiment TimedTrace read read_groups read_traces",
    "fitting": """ControlSummary Curvature Ellipsoid Fault Fit Fits GroupComparison Surface
        TestResult compare_groups fit fit_many load meta_experiment""",
    "questions": "Accuracy BestSetting Calibration Propagation calibrate frontier optimise",
    "validation": "Agreement Check DoubleCrossValidation FreshRuns Validation validate",
    "designs": "design",
    "selection": "Finding Ranking compare surface",
    "studies": "Analysis Study compare_study",
    "simulation": """Interval JointIntervals LawCheck Outcome Program SequentialEstimate
        SoughtSetting Warmup check_littles_law check_utilisation detect_warmup from_traces
        mean_interval proportion_interval run run_until_precise runs_needed seek simulate
        RunLength find_run_length""",
    "reporting": "plots report",
}
_HOME = {name: package for package, names in _PUBLIC.items() for name in names.split()}

__all__ = ["FitError", "InputError", "MetamodelError", "MetamodelWarning"]
__all__ += sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'metamodel' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"metamodel.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
