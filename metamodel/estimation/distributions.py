"""Quantiles and tests. Infinite degrees of freedom give the normal and χ² forms."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from curves.operations import Array
from metamodel.support.formatting import number, p_value
from metamodel.support.immutable import Result


@dataclass(frozen=True, repr=False)
class TestResult(Result):
    """The outcome of a statistical test.

    Attributes
    ----------
    name : str
        Which test it is.
    statistic : float
        Its value on these data.
    df : tuple of float
        The degrees of freedom: two for an F test, and one for a χ² or t test.
    pvalue : float
        The chance of a statistic as extreme, if the hypothesis is true.

    Examples
    --------
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "a + b*x")
    >>> print(line.test({"b": 2}))
    Test of the stated values: 0.5 on 1 and 2 df, p = 0.55
    """

    __test__ = False  # Tells pytest that this is no test case.

    name: str
    statistic: float
    df: tuple[float, ...]
    pvalue: float

    def __str__(self) -> str:
        finite = [number(each) for each in self.df if np.isfinite(each)]
        df = f" on {' and '.join(finite)} df" if finite else ""
        return f"{self.name}: {number(self.statistic)}{df}, {p_value(self.pvalue)}"


def f_test(name: str, statistic: float, first: float, second: float) -> TestResult:
    if math.isinf(second):
        return chi_square_test(name, statistic * first, first)
    pvalue = float(special.fdtrc(first, second, statistic))
    return TestResult(name, float(statistic), (float(first), float(second)), pvalue)


def chi_square_test(name: str, statistic: float, df: float) -> TestResult:
    return TestResult(name, float(statistic), (float(df),), float(special.chdtrc(df, statistic)))


def t_upper(df: ArrayLike, tail: Array | float) -> Array:
    """The upper quantile of t, which is infinite on no degrees of freedom."""
    df = np.asarray(df, dtype=float)
    return np.where(df > 0, -special.stdtrit(np.clip(df, 1e-3, 1e15), tail), np.inf)


def t_two_sided(t: ArrayLike, df: ArrayLike) -> Array:
    return 2 * special.stdtr(np.minimum(df, 1e15), -np.abs(t))


def f_quantile(first: float, second: float, level: float) -> float:
    if math.isinf(second):
        return float(special.chdtri(first, 1 - level)) / first
    return float(special.fdtri(first, second, level)) if second > 0 else math.inf
