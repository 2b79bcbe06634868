"""Results as plain data, for JSON. The keys are public: add to them, and never rename one."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from metamodel.data import Experiment
from metamodel.estimation import Accuracy, BestSetting, Fit, Surface
from metamodel.estimation.distributions import TestResult
from metamodel.estimation.formula.several.groups import GroupComparison
from metamodel.reporting import standing
from metamodel.reporting.subject import Decision, Subject, Topic, subjects_of, topic_of
from metamodel.selection import Study
from metamodel.validation import Validation
from metamodel.validation.checks import Check
from metamodel.version import __version__

Record = dict[str, Any]


def record(result: Any) -> Record:
    if isinstance(result, Decision):
        metamodels = {each.label: _topic(each) for each in result.topics}
        body = best_setting(result.best) | {"metamodels": metamodels}
    else:
        body = _study(result) if isinstance(result, Study) else _topic(topic_of(result))
    return {"metamodel_version": __version__, **body}


def rows(table: pd.DataFrame) -> list[Record]:
    return table.to_dict("records")


def _attributes(source: Any, names: str) -> Record:
    return {name: getattr(source, name) for name in names.split()}


def _study(study: Study) -> Record:
    return {
        **_attributes(study, "title summary verdict recommended alpha notes"),
        "analyses": [
            _attributes(analysis, "response group") | _subject(subject)
            for analysis, subject in zip(study.analyses, subjects_of(study), strict=True)
        ],
        "comparisons": {name: comparison(found) for name, found in study.comparisons.items()},
        **answers(study),
    }


def answers(study: Study) -> Record:
    tables, found = study.sensitivities, {}
    if study.plan.sensitivity is not None:
        found["sensitivities"] = [
            _attributes(each, "response group") | sensitivity(tables[each.label])
            for each in study.analyses
            if each.label in tables
        ]
    if study.plan.optimise is not None:
        found["best_settings"] = [
            {"group": group} | best_setting(best) for group, best in study.best_settings.items()
        ]
    return found


def sensitivity(table: pd.DataFrame) -> Record:
    return {"indices": rows(table.reset_index()), **table.attrs}


def best_setting(best: BestSetting) -> Record:
    return {
        **_attributes(best, "summary feasible inputs goal level required_chance warnings"),
        "objective": {"name": best.objective.name, **best.objective.to_dict()},
        "limits": rows(best.limits.reset_index()),
    }


def _topic(topic: Topic) -> Record:
    if isinstance(topic, Subject):
        return _subject(topic)
    assert topic.surface is not None
    opening = {"summary": topic.accuracy.summary, "grade": standing.grade(topic)}
    return opening | _surface(topic.surface) | {"data": _data(topic.runs)}


def _accuracy(accuracy: Accuracy) -> Record:
    figures = "typical typical_bound worst absolute_typical absolute_typical_bound absolute_worst"
    return _attributes(accuracy, f"summary {figures} advice notes") | {
        "where": dict(accuracy.where)
    }


def _surface(surface: Surface) -> Record:
    return {
        "accuracy": _accuracy(surface.accuracy),
        "members": rows(surface.members),
        **_attributes(surface, "warnings notes"),
    }


def _subject(subject: Subject) -> Record:
    projected = subject.projected_residuals
    judged = {
        **_fit(subject.fit),
        "accuracy": _accuracy(subject.accuracy),
        "inputs_left_out": subject.inputs_left_out,
        **_validation(subject.validation),
        "projected_residuals": None if projected is None else rows(projected),
    }
    found = {
        "formula": judged["formula"],
        "accuracy": judged["accuracy"],
        "grade": standing.grade(subject),
        "summary": subject.headline,
        "verdict": subject.verdict,
        "recommended": subject.recommended,
        "data": _data(subject.runs),
    }
    if ranking := subject.ranking:
        found |= {"best": judged, "candidates": rows(ranking.table), "notes": ranking.notes}
        found["tradeoff"] = rows(ranking.tradeoff)
    else:
        found |= judged
    if subject.surface:
        found["surface"] = _surface(subject.surface)
    if len(subject.derived):
        found["derived"] = subject.derived.to_dict("index")
    if subject.real:
        found["real"] = {
            label: _attributes(each, "mean_relative_error mean_absolute_error passed finding")
            | {"test": _test(each.test), "points": rows(each.points)}
            for label, each in subject.real.items()
        }
    if outcome := subject.outcome:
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
    return {
        "x": runs.x_names,
        "y": runs.y_name,
        "controls": runs.control_names,
        "points": runs.n_points,
        "runs": runs.n_runs,
        "region": {
            name: labels or [low, high]
            for name, low, high, labels in zip(
                space.names, space.low, space.high, space.labels, strict=True
            )
        },
        "sha256": runs.digest(),
        **_attributes(runs, "heterogeneity source notes warnings"),
    }


def _fit(fit: Fit) -> Record:
    controls = fit.control_summary
    figures = "method r_squared least_ratio loss_factor predicted_ratio equivalent_runs"
    return {
        "curve": fit.curve.name,
        "formula": None if not fit.curve.has_formula else fit.formula("text"),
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
    methods = [_attributes(each, "method cut settled mean problem") for each in results]
    size = {"observations": len(results[0].series), "replications": results[0].replications}
    return {**methods[0], **size, "methods": methods}
