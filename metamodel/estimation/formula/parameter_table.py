"""A fit's parameters and its estimator, as blocks of a document."""

import math

import numpy as np

from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.parameter_intervals import for_parameters
from metamodel.estimation.noise.noise_model import ESTIMATORS
from metamodel.support import cells
from metamodel.support.document import Paragraph, Tabular

# A standard error below this share of the estimates is only rounding.
_ROUNDING = 1e-12


def parameter_table(estimate: Estimate, scheffe: bool = False) -> Tabular:
    methods = {"bonferroni": "Bonferroni interval"}
    if scheffe:
        methods["scheffe"] = "Scheffé interval"
    boxes, rows = [for_parameters(estimate, 0.95, method) for method in methods], []
    for j, name in enumerate(estimate.curve.parameters):
        error, none = estimate.stderr[j], [cells.MISSING] * len(boxes)
        figures = [cells.number(error, 2), *(cells.between(box[j], error) for box in boxes)]
        if not estimate.free[j]:
            figures = ["fixed", *none]
        elif math.isinf(error):
            figures = ["undetermined", *none]
        elif estimate.optimum.exact and error <= _ROUNDING * np.abs(estimate.theta).max():
            figures, error = ["exact", *none], 0
        rows.append([name, cells.supported(estimate.theta[j], error), *figures])
    caption = (
        "The intervals cover all parameters at once with 95% confidence, if the formula is right."
    )
    caption += " Scheffé's cover every linear combination of them too." * scheffe
    return Tabular(["Parameter", "Estimate", "Std. error", *methods.values()], rows, caption)


def estimator_in_words(estimate: Estimate) -> Paragraph:
    name = estimate.noise.settings.estimator
    return Paragraph(f"Estimator: {name} ({ESTIMATORS[name]}): {estimate.noise.reason}.")
