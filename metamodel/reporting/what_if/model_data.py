"""Metamodels as the numbers that `predictor.js` needs to repeat their `band`, at any setting."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from curves import calculus
from curves.curve import Curve
from curves.expression import Node, substitute, walk
from curves.operations import Array
from metamodel.estimation.distributions import t_upper
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.kriging.blend_records import link_record
from metamodel.estimation.kriging.member import CurveTrend, Member
from metamodel.estimation.kriging.observations import Observations
from metamodel.estimation.kriging.percentiles import Lift, Percentiles
from metamodel.fitting import Fit
from metamodel.questions.best_setting import BestSetting, Reading
from metamodel.questions.quantities import Exact, shared_space
from metamodel.region import InputSpace, Label, label_text, spread_rows
from metamodel.reporting.drawing import axis_limits, axis_link
from metamodel.reporting.findings import Findings
from metamodel.reporting.grading import SAFE
from metamodel.reporting.plots.slices import middle
from metamodel.support.cells import signed
from metamodel.support.links import IDENTITY
from metamodel.support.numerics import quietly

Record = dict[str, Any]

# The browser factors a matrix with a row for each design point, and each must take under a second.
MOST_EXACT_POINTS = 1200
_POINTS_KEPT = 600
# Student's t is looked up by 1/df, from 0 to 2.
_RECIPROCALS = np.linspace(0, 2, 201)
_ENDLESS_DF = 1e15


def can_be_shown(findings: Findings) -> bool:
    """A Python function that has no formula cannot be evaluated in a page."""
    return not isinstance(findings.metamodel, Fit) or findings.metamodel.curve.has_formula


def is_approximate(findings: Findings) -> bool:
    return findings.surface is not None and findings.runs.n_points > MOST_EXACT_POINTS


@quietly
def panel_data(by_name: Mapping[str, Findings], best: BestSetting | None) -> Record:
    """It raises InputError if the metamodels share no region."""
    reported = list(by_name.values())
    spaces = [each.runs.space for each in reported]
    space = shared_space(spaces)
    inputs = [_input(space, j, reported, best.middle if best else {}) for j in range(len(space))]
    responses = {name: _response(each, space) for name, each in by_name.items()}
    data = {"inputs": inputs, "log_t": np.log(t_upper(1 / _RECIPROCALS, 0.025)).round(8)}
    if best is None:
        return data | {"responses": list(responses.values())}
    aimed: dict[str, Record] = {}
    for reading, title in zip(best.readings, best.titles, strict=True):
        if (name := reading.name) not in aimed:
            own = responses.pop(name, None) or _exact(Exact.on(space, name, spaces), title)
            aimed[name] = own | {"aims": [], "low": -np.inf, "high": np.inf}
        _add_aim(aimed[name], reading, best)
    names = list(best.cases[0]) if best.cases else []
    decision = {
        "feasible": best.feasible,
        "required": best.required_chance or 0,
        "safe": best.required_chance or SAFE,
        "uncertain": [*map(space.names.index, names)],
        "cases": [[_code(space, name, case[name]) for name in names] for case in best.cases],
    }
    return data | {"responses": [*aimed.values(), *responses.values()], "decision": decision}


def _add_aim(record: Record, reading: Reading, best: BestSetting) -> None:
    """At the best setting the panel shows the decision's own texts, so the two never differ."""
    is_goal = reading is best.readings[0]
    record["aims"].append(best.goal if is_goal else reading.bounds_text)
    record["decided"] = record.get("decided", {}) | {"texts": [*map(signed, reading.value_texts)]}
    if not is_goal and reading.chance <= record["decided"].get("chance", 1):
        record["decided"] |= {"chance": reading.chance, "met": reading.met}
    record["low"], record["high"] = (
        max(record["low"], reading.low),
        min(record["high"], reading.high),
    )


def _exact(formula: Exact, title: str) -> Record:
    space = formula.space
    values = formula.values(space.scattered(256, np.random.default_rng(0)))
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = axis_limits(IDENTITY, values, values, 0, 0.08)
    return {
        "label": title,
        "columns": list(range(len(space))),
        "codes": [[]] * len(space),
        "points": [],
        "axis": {"low": low, "high": high, "link": IDENTITY.name},
        "restrictions": [],
        "exact": _tape([formula.root], space.names, {}),
    }


def _code(space: InputSpace, name: str, value: Any) -> float:
    labels = [*map(label_text, space.labels[space.names.index(name)])]
    if not labels:
        return float(value)
    return labels.index(text) if (text := label_text(value)) in labels else 0


def _input(
    space: InputSpace, j: int, reported: Sequence[Findings], start: Mapping[str, Label]
) -> Record:
    name = space.names[j]
    runs = next(each.runs for each in reported if name in each.runs.x_names)
    own, labels = runs.x_names.index(name), [*map(label_text, space.labels[j])]
    value = start.get(name, runs.space.decode(own, middle(runs)[own : own + 1])[0])
    return {
        "name": name,
        "low": space.low[j],
        "high": space.high[j],
        "start": np.clip(_code(space, name, value), space.low[j], space.high[j]),
        "labels": labels,
        "discrete": space.discrete[j],
        "link": (IDENTITY if space.discrete[j] else axis_link(runs.inputs[:, own])).name,
    }


def _response(findings: Findings, shared: InputSpace) -> Record:
    runs, metamodel, space = findings.runs, findings.metamodel, findings.runs.space
    columns = [shared.names.index(name) for name in space.names]
    kept = _POINTS_KEPT if runs.n_points > MOST_EXACT_POINTS else runs.n_points
    rows = spread_rows(runs.inputs, kept)
    record = {
        "label": findings.label or runs.y_name,
        # For each of its inputs, the place in the panel, and its own codes of the panel's labels.
        "columns": columns,
        "codes": [
            space.encode(j, shared.labels[column]) if space.categorical[j] else []
            for j, column in enumerate(columns)
        ],
        "points": runs.inputs[rows],
        "means": runs.mean[rows],
        "axis": _axis(findings),
        "possible": vars(metamodel.predictor.possible),
        "restrictions": [
            vars(each) | {"space": _space(each.space)} for each in runs.region.restrictions
        ],
    }
    if isinstance(metamodel, Fit):
        record["formula"] = _formula(metamodel.estimate)
    if findings.surface:
        record["surface"] = _blend(findings.surface.blend, rows)
    return record


def _axis(findings: Findings) -> Record:
    """It stays put as the sliders move, so it holds the whole region, short of any pole."""
    means, link = findings.runs.mean, axis_link(findings.runs.mean)
    values = findings.metamodel.predictor.values(findings.runs.region.survey(256))
    low, high = axis_limits(link, means, values, 0.1, 0.08)
    return {"low": low, "high": high, "link": link.name}


def _space(space: InputSpace) -> Record:
    sides = {name: getattr(space, name) for name in ("low", "span", "origins")}
    return sides | {"labels": [len(labels) for labels in space.labels]}


def tape_of(curve: Curve, theta: Array) -> Record:
    """The steps that give the curve's value, and then its derivative in each parameter."""
    root = substitute(curve.computed_expression, {})
    known = dict(zip(curve.parameters, theta.tolist(), strict=True))
    return _tape([root, *calculus.gradient(root, curve.parameters)], curve.inputs, known)


def _tape(outputs: Sequence[Node], inputs: Sequence[str], known: Mapping[str, float]) -> Record:
    places = {part: place for place, part in enumerate(walk(outputs))}
    steps: list[list[Any]] = []
    for part in places:
        if part.args:
            steps.append([part.op, *(places[arg] for arg in part.args)])
        elif part.value in inputs:
            steps.append(["input", inputs.index(part.value)])
        else:
            steps.append(["number", known.get(part.value, part.value)])
    return {"steps": steps, "outputs": [places[each] for each in outputs]}


def _formula(estimate: Estimate) -> Record:
    covariance, optimum = estimate.covariance, estimate.optimum
    record = {
        "tape": tape_of(estimate.curve, estimate.theta),
        "free": estimate.free,
        "root": covariance.root.T,
        "widening": covariance.interval_factor,
        # The directions that the runs leave open.
        "open": optimum.null.T,
        "scale": optimum.scale,
        "precision": max(1e-12, optimum.problem.model.precision),
        "df": min(covariance.least_df, _ENDLESS_DF),
    }
    df, root = covariance.df, covariance.root
    if isinstance(df, np.ndarray) and len(df) <= MOST_EXACT_POINTS and np.isfinite(root).all():
        # Each source of noise by the columns of the root, where a few digits are enough.
        size = np.linalg.norm(root, axis=1)[:, None] + 1e-300
        sources = np.linalg.lstsq(root / size, covariance.influence / size, rcond=None)[0]
        record["sources"] = (sources.T / (np.abs(sources).max() or 1.0)).round(4)
        record["source_df"] = np.minimum(df, _ENDLESS_DF).round(3)
    return record


def _blend(blend: Blend, rows: Array) -> Record:
    region = blend.runs.region
    return {
        "space": _space(blend.members[0].space),
        "members": [_member(member, rows) for member in blend.members],
        **{key: value for key, value in vars(blend.weighting).items() if key != "links"},
        "inflation": blend.inflation,
        "possible": vars(blend.possible),
        "lift": _lift(blend.lift, rows) if isinstance(blend, Percentiles) else None,
        "df": blend.df,
        "shared_df": min(blend.shared_df, _ENDLESS_DF),
        "alias_space": _space(region.space),
        "aliases": [
            [[i, j, form[i, j]] for i, j in np.argwhere(form)] for form in blend.alias_forms
        ],
    }


def _lift(lift: Lift, rows: Array) -> Record:
    return {
        "link": link_record(lift.link),
        "spread": _member(lift.spread, rows),
        "shape": _member(lift.shape, rows) | {"rungs": lift.rungs.coefficients[:, 1:].T},
        "place": lift.place,
        "inflation": lift.inflation,
    }


def _member(member: Member, rows: Array) -> Record:
    """The mean rests on all the runs. Its variance rests on the design points of these `rows`."""
    whole = len(rows) == len(member.data)
    process = (member if whole else replace(member, data=_standing_in(member.data, rows))).process
    unit = np.eye(len(rows))
    root = linalg.solve_triangular(process.inverse_root, unit, lower=True, check_finite=False)
    record = {
        "link": link_record(member.data.link),
        "lengths": member.kernel.lengths[member.space.owners],
        "variance": member.kernel.variance,
        "roughness": member.roughness,
        "coefficients": member.process.coefficients.T,
        # With the kernel these give the whole matrix, which is too large to send.
        "diagonal": (root**2).sum(axis=1),
        "whitening": process.mixing[:, len(rows) :],
    }
    if not whole:
        record["knots"] = member.process.knots
    if isinstance(member.trend, CurveTrend):
        record["tape"] = tape_of(member.trend.curve, member.trend.theta)
    return record


def _standing_in(data: Observations, rows: Array) -> Observations:
    """Some of the points, each made as precise as all those that it stands for."""
    share, kept = len(rows) / len(data), data.take(rows)
    return replace(kept, own=kept.own * share, count=kept.count / share)
