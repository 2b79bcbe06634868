"""The Python that a report offers gives the fit's own values, whatever names are in use."""

import numpy as np
import pytest

import metamodel as mm
from metamodel.estimation.formula.function_text import python_function

X = np.linspace(1, 10, 10)


@pytest.mark.parametrize(
    ("x_name", "y_name", "formula"),
    [
        ("load", "wait", "a + b*softplus(x - 4)"),
        ("numpy", "one", "a*max(x, 3) + b*min(x, 7)"),
        ("one", "p90(wait time)", "a*abs(x - 5) + b*gamma(x/4)"),
        ("max", "lambda", "a*max(x, 3) + b*erf(x/5)"),
        ("arrival rate (1/h)", "2nd", "ifelse(x < 5, a, b*log(x))"),
    ],
)
def test_it_runs_on_numbers_and_arrays_beside_numpys_names(x_name, y_name, formula):
    runs = mm.Experiment(X, 3 + X**1.5, x_names=x_name, y_name=y_name)
    fit, names = mm.fit(runs, formula), dict(vars(np))
    first, *_ = lines = python_function(fit.estimate, None)
    exec("\n".join(lines), names)
    function = names[first[4 : first.index("(")]]
    assert function(X.reshape(2, 5)) == pytest.approx(fit(X).reshape(2, 5), rel=1e-12)
    assert function(2) == pytest.approx(fit(2.0), rel=1e-12)
