"""The Predictor, and the error models, formulas and kriging from which one is built."""

from metamodel.support.moved import forwarded

__all__ = ["Accuracy", "BestSetting", "ControlSummary", "Curvature", "Ellipsoid", "Fault", "Fit"]
__all__ += ["Fits", "GroupComparison", "Surface", "TestResult", "compare_groups", "fit", "fit_many"]
__all__ += ["load", "meta_experiment", "optimise"]
__getattr__ = forwarded(__name__, __all__)
