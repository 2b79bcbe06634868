"""Results as plain data, for JSON. The keys are public: add to them, and never rename one."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from metamodel.data import Experiment
from metamodel.estimation.distributions import TestResult
from metamodel.fitting import Fit, Surface
from metamodel.fitting.groups import GroupComparison
from metamodel.questions import Accuracy, BestSetting, Propagation
from metamodel.reporting import grading
from metamodel.reporting.findings import (
    Decision,
    Findings,
    FitFindings,
    all_findings_of,
    findings_of,
    was_sought,
)
from metamodel.studies import Study
from metamodel.validation import Validation
from metamodel.validation.checks import Check
from metamodel.version import __version__

Record = dict[str, Any]

_LISTS = {
    "calibrate": "calibrations",
    "sensitivity": "sensitivities",
    "propagate": "propagations",
    "optimise": "best_settings",
    "frontier": "frontiers",
}


def record(result: Any) -> Record:
    if isinstance(result, Decision):
        metamodels = {each.label: _any_kind(each) for each in result.reported}
        body = answer(result.answer) | {"metamodels": metamodels}
    elif was_sought(result):
        body = _sought(result)
    else:
        body = _study(result) if isinstance(result, Study) else _any_kind(findings_of(result))
    return {"metamodel_version": __version__, **body}


def rows(table: pd.DataFrame) -> list[Record]:
    return table.to_dict("records")


def _attributes(source: Any, names: str) -> Record:
    return {name: getattr(source, name) for name in names.split()}


def _study(study: Study) -> Record:
    return {
        **_attributes(study, "title summary verdict recommended alpha notes"),
        "analyses": [
            _attributes(analysis, "response group") | _of_fit(findings)
            for analysis, findings in zip(study.analyses, all_findings_of(study), strict=True)
        ],
        "comparisons": {name: comparison(found) for name, found in study.comparisons.items()},
        **answers(study),
    }


def answers(study: Study) -> Record:
    return {
        key: [
            ({"response": each.response} if each.response else {})
            | {"group": each.group}
            | answer(each.answer)
            for each in study.answers.to(verb)
        ]
        for verb, key in _LISTS.items()
        if verb in study.plan.questions
    }


def answer(found: Any) -> Record:
    if isinstance(found, BestSetting):
        return best_setting(found)
    if isinstance(found, pd.DataFrame):
        listed = (
            {"settings": rows(found)}
            if "goals" in found.attrs
            else {"indices": rows(found.reset_index())}
        )
        return listed | found.attrs
    if isinstance(found, Propagation):
        tables = {name: getattr(found, name).to_dict("index") for name in ("table", "variance")}
        return (
            _attributes(found, "summary advice lower upper level uncertain held warnings") | tables
        )
    return _attributes(found, "summary plausible pvalue at_odds level notes warnings") | {
        "table": found.table.to_dict("index"),
        "solutions": rows(found.solutions),
        "measurements": rows(found.measurements.reset_index(allow_duplicates=True)),
        "correlation": _matrix(found.correlation),
    }


def _matrix(table: pd.DataFrame) -> Record:
    return {"responses": list(table.columns), "values": table.to_numpy()}


def best_setting(best: BestSetting) -> Record:
    return {
        **_attributes(best, "summary feasible inputs goal level required_chance warnings"),
        "objective": {"name": best.objective.name, **best.objective.to_dict()},
        "limits": rows(best.limits.reset_index()),
        **_attributes(best, "joint_chance together uncertain"),
        "correlation": _matrix(best.correlation),
    }


def _sought(best: Any) -> Record:
    found = _attributes(
        best, "runs_used fresh_runs hardly_matter expected_gain more_runs_may_pay advice"
    )
    return best_setting(best) | found | {"ties": rows(best.ties), "history": rows(best.history)}


def _any_kind(findings: Findings) -> Record:
    if isinstance(findings, FitFindings):
        return _of_fit(findings)
    assert findings.surface is not None
    opening = {"summary": findings.accuracy.summary, "grade": grading.grade(findings)}
    return opening | _surface(findings.surface) | {"data": _data(findings.runs)}


def _accuracy(accuracy: Accuracy) -> Record:
    figures = "typical typical_bound worst absolute_typical absolute_typical_bound absolute_worst"
    found = _attributes(accuracy, f"summary {figures} advice notes of_chance")
    return found | {"where": dict(accuracy.where)}


def _surface(surface: Surface) -> Record:
    found = {"accuracy": _accuracy(surface.accuracy), "members": rows(surface.members)}
    return found | _attributes(surface, "warnings notes")


def _of_fit(findings: FitFindings) -> Record:
    projected = findings.projected_residuals
    judged = {
        **_fit(findings.fit, findings.digits),
        "accuracy": _accuracy(findings.accuracy),
        "inputs_left_out": findings.inputs_left_out,
        **_validation(findings.validation),
        "projected_residuals": None if projected is None else rows(projected),
    }
    found = {
        "formula": judged["formula"],
        "accuracy": judged["accuracy"],
        "grade": grading.grade(findings),
        "summary": findings.headline,
        "verdict": findings.verdict,
        "recommended": findings.recommended,
        "data": _data(findings.runs),
    }
    if ranking := findings.ranking:
        found |= {"best": judged, "candidates": rows(ranking.table), "notes": ranking.notes}
        found["tradeoff"] = rows(ranking.tradeoff)
        found["tradeoff_formulas"] = {
            name: {
                "formula": _text(ranking[name], findings.digits),
                "roles": ranking.roles.get(name, ()),
            }
            for name in ranking.tradeoff.curve
        }
        found["finding"] = ranking.finding and _attributes(
            ranking.finding, "kind others rounded summary"
        )
    else:
        found |= judged
    if findings.surface:
        found["surface"] = _surface(findings.surface)
    if len(findings.derived):
        found["derived"] = findings.derived.to_dict("index")
    if findings.real:
        found["real"] = {
            label: _attributes(each, "mean_relative_error mean_absolute_error passed finding")
            | _attributes(each, "equivalent error_bound absolute_error_bound equivalence")
            | {"test": _test(each.test), "points": rows(each.points)}
            for label, each in findings.real.items()
        }
    if outcome := findings.outcome:
        fresh = outcome.confirmation
        found["run"] = _attributes(outcome, "stopped runs_used") | {
            "accuracy": _accuracy(outcome.accuracy),
            "history": rows(outcome.history),
            "confirmation": fresh
            and {"passed": fresh.passed, "test": _test(fresh.test), "points": rows(fresh.points)},
        }
    return found


def _data(runs: Experiment) -> Record:
    space = runs.space
    sides = zip(space.names, space.low, space.high, space.labels, strict=True)
    return {
        "x": runs.x_names,
        "y": runs.y_name,
        "feature": runs.feature.kind,
        "controls": runs.control_names,
        "points": runs.n_points,
        "runs": runs.n_runs,
        "region": {name: labels or [low, high] for name, low, high, labels in sides},
        "sha256": runs.digest(),
        **_attributes(runs, "heterogeneity source notes warnings"),
    }


def _text(fit: Fit, digits: int | None) -> str | None:
    return fit.formula("text", digits=digits) if fit.curve.has_formula else None


def _fit(fit: Fit, digits: int | None) -> Record:
    controls = fit.control_summary
    figures = "method r_squared least_ratio loss_factor predicted_ratio equivalent_runs"
    return {
        "curve": fit.curve.name,
        "y_range": fit.estimate.noise.settings.y_range,
        "formula": _text(fit, digits),
        "params": fit.params.to_dict(),
        "stderr": fit.stderr.to_dict(),
        "intervals": fit.conf_int().to_dict("index"),
        "problems": [{"kind": fault.kind, "message": str(fault)} for fault in fit.problems],
        "control_summary": controls and _attributes(controls, figures),
        **_attributes(fit, "sse estimator inference transform warnings notes"),
    }


def _validation(validation: Validation) -> Record:
    double = validation.double_cv
    return {
        **_attributes(validation, "verdict reasons alpha tolerance absolute_tolerance"),
        **_attributes(validation, "error_bound absolute_error_bound leave_one_out_error press"),
        **_attributes(validation, "r_squared adjusted_r_squared"),
        "checks": list(map(_check, validation.checks)),
        "assumptions": list(map(_check, validation.assumptions)),
        "double_cv": double
        and {
            "split": double.split,
            "params": double.params.to_dict(),
            "halves": double.halves.to_dict("index"),
            "test": _test(double.test),
        },
        "points": rows(validation.points),
    }


def _test(test: TestResult | None) -> Record | None:
    return _attributes(test, "name statistic df pvalue") if test else None


def _check(check: Check) -> Record:
    return _attributes(check, "name question outcome detail") | {"test": _test(check.test)}


def comparison(found: GroupComparison) -> Record:
    return {
        "curve": next(iter(found.fits.values())).curve.name,
        **_attributes(found, "differ shared alpha"),
        "test": _test(found.test),
        "params": {label: fit.params.to_dict() for label, fit in found.fits.items()},
        "pvalues": found.table.iloc[:, -1].to_dict(),
    }


def warmups(results: Sequence[Any]) -> Record:
    """The first method's result at the top, and every method's in `methods`."""
    keys = "method cut settled mean problem cut_time interval length_needed cycle_found advice"
    methods = [_attributes(each, keys) | {"bias_test": _test(each.bias_test)} for each in results]
    size = {"observations": len(results[0].series), "replications": results[0].replications}
    return {**methods[0], **size, "methods": methods}
