"""The first word that a reader sees goes by the size of the error, whatever the verdict."""

import numpy as np
import pytest

import metamodel as mm
from metamodel.reporting import grading
from metamodel.reporting.findings import fit_findings_of
from metamodel.reporting.sections.answer import graded
from metamodel.reporting.writers.terminal_text import describe
from tests.reporting.cases import X, noisy, result


def judged(means, sd, curve="a + b*x", **options):
    return fit_findings_of(
        mm.validate(mm.fit(mm.Experiment(X, noisy(means, sd=sd)), curve), **options)
    )


def tones(findings):
    answer = graded(findings)
    return answer.status.tone, answer.lines[0][1].tone


NEARLY_STRAIGHT = 50 + 5 * X + 0.5 * np.sin(X)


def test_a_formula_good_to_one_percent_is_not_shown_as_a_failure():
    findings = judged(NEARLY_STRAIGHT, 0.02)
    assert findings.verdict == "rejected"
    assert tones(findings) == ("good", "plain")
    assert "no tolerance was given" in describe(findings).split("\n\n")[2]


@pytest.mark.parametrize(
    ("tolerance", "grade"), [(0.05, "within tolerance"), (0.001, "tolerance not met")]
)
def test_a_stated_tolerance_sets_the_grade(tolerance, grade):
    assert grading.grade(judged(NEARLY_STRAIGHT, 0.02, tolerance=tolerance)) == grade


def test_a_formula_that_is_far_off_does_not_look_fine_for_being_valid():
    # The noise is small beside the range, and hides that the curve lacks the intercept.
    truth = 4 + X**3
    findings = judged(truth, 9.0, "a*x^3")
    assert np.sqrt(np.mean((findings.fit(X) / truth - 1) ** 2)) > 0.25
    assert findings.verdict == "valid"
    assert "good" not in tones(findings)


@pytest.mark.parametrize(
    ("curve", "grade"), [("a*x1*x2^2", "unchecked between points"), ("a + b*x1", "poor")]
)
def test_two_levels_leave_a_good_formula_unchecked_and_a_bad_one_poor(curve, grade):
    x = np.array([[1, 1], [1, 2], [2, 1], [2, 2]])
    fit = mm.fit(mm.Experiment(x, noisy(5.0 * x[:, 0] * x[:, 1] ** 2)), curve)
    assert grading.grade(fit_findings_of(fit)) == grade


def test_a_pole_is_poor():
    assert grading.grade(fit_findings_of(result("pole"))) == "poor"


def test_an_input_that_the_formula_lacks_is_named():
    fit = mm.fit(result("two_inputs").runs, "a + b*x2")
    assert "The formula leaves out x1." in describe(fit)


def test_the_terminal_opens_with_the_formula_its_accuracy_and_the_verdict():
    ranking = result("grown")
    _, formula, answer, trade, *_ = describe(ranking).split("\n\n")
    assert formula.startswith("wait = ")
    assert ranking.accuracy.summary in answer.splitlines()[0]
    assert f"Verdict: {ranking.verdict}." in answer
    assert ranking.accuracy.advice in answer
    assert [row.split()[0] for row in trade.splitlines()[2:-1]] == list(ranking.tradeoff.curve)
