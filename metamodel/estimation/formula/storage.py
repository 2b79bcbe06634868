"""Saved fits: plain JSON with a version and a checksum.

The file holds the runs, the settled choices and the estimates. Loading rebuilds the rest from
them, so a loaded fit can do all that the original could.
"""

import hashlib
import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from curves.curve import Curve
from curves.errors import InputError
from metamodel.data import Experiment
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.faults import Fault
from metamodel.estimation.formula.parameters import limits_for, problem_for
from metamodel.estimation.noise.noise_model import Settings, settle
from metamodel.solver.optimum import examine
from metamodel.support.files import strict, write_atomically
from metamodel.support.numerics import quietly
from metamodel.version import __version__

FORMAT = "metamodel-fit"
VERSION = 1

_CURVE_FIELDS = ("name", "family", "description", "domain", "inputs", "parameters", "positive")
_BY_RUN = ("replication", "controls", "sigma")


def _checksum(content: dict[str, Any]) -> str:
    body = {key: value for key, value in content.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def save(estimate: Estimate, path: str | os.PathLike[str]) -> Path:
    curve, noise, limits = estimate.curve, estimate.noise, estimate.optimum.problem.limits
    curve.expression  # noqa: B018 - refuses a function that has no formula
    names = curve.parameters
    settings = asdict(noise.settings)
    if noise.settings.control_covariance is not None:
        settings["control_covariance"] = np.asarray(noise.settings.control_covariance, dtype=float)
    content = strict(
        {
            "format": FORMAT,
            "version": VERSION,
            "written_by": __version__,
            "curve": {"formula": curve.formula, "computed_as": curve.computed_as}
            | ({"labels": curve.labels} if curve.labels else {})
            | {field: getattr(curve, field) for field in _CURVE_FIELDS},
            "params": dict(zip(names, estimate.theta, strict=True)),
            "stderr": dict(zip(names, estimate.stderr, strict=True)),
            "cov": estimate.matrix,
            "bounds": dict(zip(names, zip(limits.lower, limits.upper, strict=True), strict=True)),
            "fixed": [name for name, free in zip(names, limits.free, strict=True) if not free],
            "problems": [
                {"kind": fault.kind, "text": str(fault), "parameters": fault.parameters}
                for fault in estimate.faults
            ],
            "settings": settings,
            "seed": estimate.seed,
            "reason": noise.reason,
            "notes": {"fit": estimate.remarks, "noise": noise.remarks, "alerts": noise.alerts},
            "runs": _runs_as_json(estimate.runs),
        }
    )
    content["checksum"] = _checksum(content)
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    return write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _runs_as_json(runs: Experiment) -> dict[str, Any]:
    fields = ["x_names", "y_name", "inputs", "source", "notes", "warnings", "warmup"]
    fields += (
        ["mean", "sd", "count"] if runs.y is None else ["point", "y", "control_names", *_BY_RUN]
    )
    return {field: getattr(runs, field) for field in fields}


def _runs_from_json(stored: dict[str, Any]) -> Experiment:
    inputs, names = np.array(stored["inputs"]), {key: stored[key] for key in ("x_names", "y_name")}
    if "y" in stored:
        given = {key: stored[key] for key in _BY_RUN}
        names["control_names"] = stored["control_names"] or None
        runs = Experiment(inputs[stored["point"]], stored["y"], **given, **names)
    else:
        sd = np.array(stored["sd"], dtype=float)
        runs = Experiment.from_summary(inputs, stored["mean"], sd, stored["count"], **names)
    return runs.annotated(**{key: stored[key] for key in ("notes", "warnings", "source", "warmup")})


@quietly
def restore(path: str | os.PathLike[str]) -> Estimate:
    """What `save` was given."""
    content = _checked_content(path)
    try:
        return _rebuild(content)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{os.fspath(path)} is damaged: {error}") from error


def _checked_content(path: str | os.PathLike[str]) -> dict[str, Any]:
    name = os.fspath(path)
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is damaged or is no saved fit: it is not valid JSON.") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{name} is not a saved fit. Make one with `metamodel fit --save`.")
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than this release reads ({VERSION}). "
            "Upgrade metamodel."
        )
    if version != VERSION or content.get("checksum") != _checksum(content):
        raise InputError(f"{name} is damaged or was edited: its checksum does not match.")
    return content


def _rebuild(content: dict[str, Any]) -> Estimate:
    stored, notes = content["curve"], content["notes"]
    described = {field: stored[field] for field in _CURVE_FIELDS}
    described["labels"] = stored.get("labels", ())
    curve = Curve(stored["formula"], computed_as=stored["computed_as"], **described)
    noise = replace(
        settle(_runs_from_json(content["runs"]), Settings(**content["settings"])),
        reason=content["reason"],
        remarks=tuple(notes["noise"]),
        alerts=tuple(notes["alerts"]),
    )
    params = content["params"]
    limits = limits_for(curve, content["bounds"], {name: params[name] for name in content["fixed"]})
    theta = np.array([params[name] for name in curve.parameters], dtype=float)
    optimum = examine(problem_for(noise, curve, limits), theta)
    if not np.isfinite(optimum.cost):
        raise ValueError("the curve is undefined on its own runs.")
    faults = tuple(Fault(**fault) for fault in content["problems"])
    return Estimate(curve, optimum, noise, int(content["seed"]), tuple(notes["fit"]), faults)
