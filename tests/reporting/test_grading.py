"""The first word that a reader sees goes by the size of the error, whatever the verdict."""

import numpy as np
import pytest

import metamodel as mm
from metamodel.reporting import grading
from metamodel.reporting.findings import fit_findings_of
from metamodel.reporting.sections.standings import of_metamodel
from metamodel.reporting.writers.terminal_text import describe
from tests.reporting.cases import X, noisy, result


def judged(means, sd, curve="a + b*x", **options):
    return fit_findings_of(
        mm.validate(mm.fit(mm.Experiment(X, noisy(means, sd=sd)), curve), **options)
    )


def tones(findings):
    answer = of_metamodel(findings)
    return answer.status.tone, answer.lines[1].status.tone


NEARLY_STRAIGHT = 50 + 5 * X + 0.5 * np.sin(X)


def test_a_formula_good_to_one_percent_is_not_shown_as_a_failure():
    findings = judged(NEARLY_STRAIGHT, 0.02)
    assert findings.verdict == "rejected"
    assert tones(findings) == ("good", "plain")
    assert "the formula is not exact" in describe(findings).split("\n\n")[0]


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
    answer, trade, *_ = describe(ranking).split("\n\n")
    assert answer.splitlines()[2].startswith("wait = ")
    assert describe(ranking, full=False).startswith(answer)
    assert describe(ranking).count(ranking.accuracy.summary) == 1
    assert f"Verdict: {ranking.verdict}." in answer
    assert [row.split()[0] for row in trade.splitlines()[2:-2]] == list(ranking.tradeoff.curve)


def test_a_large_error_in_one_place_is_not_shown_as_good():
    # The noise is the same everywhere, and so is large beside the smallest means.
    x = np.linspace(0.3, 10, 40)
    findings = fit_findings_of(mm.fit(mm.Experiment(x, noisy(x, sd=0.15)), "a + b*x"))
    assert grading.grade(findings) == "accurate" and findings.accuracy.worst > 0.2
    assert (str(grading.standing(findings)), tones(findings)[0]) == ("rough in places", "open")


def test_a_doubt_about_the_runs_or_the_fit_is_not_shown_as_good():
    findings = fit_findings_of(result("unidentified"))
    assert grading.grade(findings) == "accurate"
    assert str(of_metamodel(findings).status) == "needs attention"
