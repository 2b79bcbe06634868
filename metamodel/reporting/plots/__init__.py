"""Every plot of the report, as a function that draws on the axes `ax` and returns them.

Without `ax`, a new pyplot figure is made. `result` is a Fit, a Surface, a Validation, a Ranking
or the outcome of `run`. No function changes matplotlib's settings.
"""

from metamodel.reporting.plots.answers import calibration, frontier, propagation
from metamodel.reporting.plots.diagnostics import (
    cross_validation,
    influence,
    misfit,
    normality,
    region,
    residuals,
    spread,
)
from metamodel.reporting.plots.histories import history, warmup
from metamodel.reporting.plots.overview import agreement, left_out, sensitivity, tradeoff
from metamodel.reporting.plots.responses import candidates, contour, curve, groups
from metamodel.reporting.plots.searches import around

__all__ = ["agreement", "candidates", "contour", "cross_validation", "curve", "groups", "history"]
__all__ += ["influence", "left_out", "misfit", "normality", "region", "residuals", "sensitivity"]
__all__ += ["around", "calibration", "frontier", "propagation", "spread", "tradeoff", "warmup"]
