"""Each test with the plain question that it answers, and its outcome."""

from dataclasses import dataclass

import numpy as np

from metamodel.estimation.distributions import TestResult
from metamodel.support.document import Question, Status
from metamodel.support.immutable import Result
from metamodel.validation.evidence import Evidence


@dataclass(frozen=True, repr=False)
class Check(Result):
    """A test with the plain question that it answers, from `Validation.checks` or `assumptions`.

    Attributes
    ----------
    name, question : str
        What is tested.
    test : TestResult or None
        None where the test does not apply.
    outcome : {"passed", "failed", "not applicable"}
        The answer.
    detail : str
        What the outcome means here, or why the test does not apply.

    Examples
    --------
    >>> runs = mm.read("case_studies/mm1/runs.csv", x="utilisation", y="wait")
    >>> validation = mm.validate(mm.fit(runs, "hyperbola"))
    >>> validation.checks[0].name, validation.checks[0].outcome
    ('Lack of fit', 'passed')
    """

    name: str
    question: str
    test: TestResult | None
    outcome: str
    detail: str

    def __str__(self) -> str:
        figures = f" {self.test}." if self.test else ""
        return f"{self.name}: {self.outcome}.{figures} {self.detail}".rstrip()


def check(
    name: str, question: str, test: TestResult | None, level: float, why_not: str, detail: str = ""
) -> Check:
    if test is None:
        return Check(name, question, None, "not applicable", f"{why_not[0].upper()}{why_not[1:]}.")
    return Check(name, question, test, "failed" if test.pvalue < level else "passed", detail)


def checks_of_fit(
    evidence: Evidence, classical_f: TestResult | None, rao: TestResult | None, alpha: float
) -> tuple[Check, ...]:
    errors, obstacle = evidence.estimate.noise.errors, evidence.obstacle
    decides = f"It counts towards the verdict, at the level {alpha / 2:g}."
    beside = "It is shown for comparison"
    runs, sizes = evidence.estimate.runs, np.abs(evidence.t)
    worst = "" if np.isnan(sizes).all() else runs.where(int(np.nanargmax(sizes)))
    no_rao = "it needs the same number of runs at every point, and more runs than points"
    if errors.moments.variance_known:
        no_rao = "the variances are known, not estimated"
    not_normal = "it is for measurements, and not for a chance"
    return (
        check(
            "Lack of fit",
            "Does the curve pass as close to the means as their noise allows?",
            evidence.lack_of_fit,
            alpha / 2,
            obstacle or "there are too few successes, or too few failures",
            decides,
        ),
        check(
            "Cross-validation",
            "Can the other design points predict each one that is left out?",
            evidence.cross_validation,
            alpha / 2,
            obstacle or "no point can be left out",
            f"The largest t is at {worst}. {decides}",
        ),
        check(
            "Classical F",
            "Is the misfit no larger than the scatter among replicates?",
            classical_f,
            alpha,
            obstacle
            or (not_normal if errors.moments.dispersion else "there are too few replicates"),
            f"{beside}: it holds its level only for independent runs of equal variance.",
        ),
        check(
            "Rao's F",
            "Is the misfit within the noise, allowing for correlation between points?",
            rao,
            alpha,
            obstacle or no_rao,
            f"{beside}: on any weights but those of gls it is too lenient.",
        ),
    )


def as_question(check: Check, weighty: bool = True) -> Question:
    status = Status(check.outcome, weighty)
    return Question(check.name, check.question, status, str(check.test or ""), check.detail)
