"""Saved metamodels: plain JSON with a version, a kind and a checksum.

The file holds the runs, the settled choices and the estimates. Loading rebuilds the rest from
them, so a loaded metamodel can do all that the original could. Version 1 held only formulas, and
version 2 adds keys to it: the kind, whole inputs and categories, and the surface. Version 3 gives
the surface's scales as links and origins. Version 4 adds chances and other features of the runs,
and the possible values. Version 5 adds the errors of the controls' means, and only a file that has
them is marked so, since an earlier release would pass them over and give bands that are too narrow.
"""

import hashlib
import json
import os
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from curves.curve import Curve
from curves.errors import InputError, MetamodelWarning
from metamodel.data.experiment import Experiment, with_fields
from metamodel.data.features import RunFeature
from metamodel.data.grouping import feature_by_point
from metamodel.estimation.noise.noise_model import Noise, Settings, reweighted, settle
from metamodel.support.files import strict, write_atomically
from metamodel.support.possible import checked_range
from metamodel.version import __version__

FORMAT = "metamodel-fit"
VERSION = 5

Record = dict[str, Any]

_CURVE_FIELDS = "name family description domain inputs parameters positive computed_as"
_BY_RUN = ("replication", "controls", "sigma")


def _checksum(content: Record) -> str:
    body = {key: value for key, value in content.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def write(kind: str, body: Record, path: str | os.PathLike[str]) -> Path:
    version = VERSION if "control_stderr" in body["runs"] else 4
    heading = {"format": FORMAT, "version": version, "kind": kind, "written_by": __version__}
    content = strict(heading | body)
    content["checksum"] = _checksum(content)
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    return write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read(path: str | os.PathLike[str]) -> Record:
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
    if version not in range(1, VERSION + 1) or content.get("checksum") != _checksum(content):
        raise InputError(f"{name} is damaged or was edited: its checksum does not match.")
    return {"kind": "formula"} | content


def upgraded(content: Record) -> Record:
    """The content of a file of any version, as the present one has it."""
    if content["version"] < 3 and (surface := content.get("surface")):
        surface["origins"] = [0.0 if each else None for each in surface["geometric"]]
        in_logs = [scale.pop("logarithmic") for scale in surface["scales"]]
        for scale, logs in zip(surface["scales"], in_logs, strict=True):
            scale["link"] = {"name": "log" if logs else "original", "origin": 0.0, "unit": 1.0}
        weighting = surface["weighting"]
        logged, weights = weighting.pop("logarithmic"), np.array(weighting["weights"])
        for member, logs in zip(surface["members"], logged, strict=True):
            member["scale"] = in_logs.index(logs)
        low = weights * logged
        low[weighting["anchor"]] += weights.sum() - low.sum()
        weighting |= {"low_weights": low, "errors": [], "reach": 0.0, "span": 1.0}
    return content


def curve_record(curve: Curve) -> Record:
    curve.expression  # noqa: B018 - refuses a function that has no formula
    heading = {"formula": curve.formula, "labels": curve.labels}
    return heading | {field: getattr(curve, field) for field in _CURVE_FIELDS.split()}


def curve_from(stored: Record) -> Curve:
    described = {field: stored[field] for field in _CURVE_FIELDS.split()}
    return Curve(stored["formula"], labels=stored.get("labels", ()), **described)


def noise_record(noise: Noise) -> Record:
    settings = asdict(noise.settings)
    if noise.settings.control_covariance is not None:
        settings["control_covariance"] = np.asarray(noise.settings.control_covariance, dtype=float)
    return {
        "settings": settings,
        "reason": noise.reason,
        "notes": {"noise": noise.remarks, "alerts": noise.alerts},
        "run_variance": noise.errors.run_variance if noise.allows_for_misfit else None,
    }


def noise_from(stored: Record, runs: Experiment) -> Noise:
    noise, notes = settle(runs, Settings(**stored["settings"])), stored["notes"]
    if stored.get("run_variance") is not None:
        noise = reweighted(noise, np.array(stored["run_variance"], dtype=float))
    remarks, alerts = tuple(notes["noise"]), tuple(notes["alerts"])
    return replace(noise, reason=stored["reason"], remarks=remarks, alerts=alerts)


def runs_record(runs: Experiment) -> Record:
    fields = ["x_names", "y_name", "inputs", "source", "notes", "warnings", "warmup", "y_range"]
    fields += (
        ["mean", "sd", "count"]
        if runs.y is None
        else ["point", "y", "control_names", "trials", *_BY_RUN]
    )
    fields += ["control_stderr"] * (runs.control_stderr is not None)
    kinds: Record = {"integers": runs.space.integers, "labels": runs.space.labels}
    kinds["feature"] = asdict(runs.feature)
    return {field: getattr(runs, field) for field in fields} | kinds


def runs_from(stored: Record) -> Experiment:
    inputs, names = np.array(stored["inputs"]), {key: stored[key] for key in ("x_names", "y_name")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MetamodelWarning)  # The file has those that were given.
        if "y" in stored:
            given = {key: stored[key] for key in _BY_RUN}
            given["control_stderr"] = stored.get("control_stderr")
            names["control_names"] = stored["control_names"] or None
            y, trials = np.array(stored["y"], dtype=float), stored.get("trials")
            y = y if trials is None else np.round(y * trials)
            runs = Experiment(inputs[stored["point"]], y, trials=trials, **given, **names)
        else:
            sd = np.array(stored["sd"], dtype=float)
            runs = Experiment.from_summary(inputs, stored["mean"], sd, stored["count"], **names)
    labels = tuple(map(tuple, stored.get("labels", ())))
    space = replace(runs.space, integers=tuple(stored.get("integers", ())), labels=labels)
    remarks = {key: tuple(stored[key]) for key in ("notes", "warnings")}
    feature, y_range = RunFeature(**stored.get("feature", {})), checked_range(stored.get("y_range"))
    fields = {**vars(runs), "space": space, "feature": feature, "y_range": y_range, **remarks}
    runs = with_fields(fields | feature_by_point(fields, feature))
    return runs.annotated(source=stored["source"], warmup=stored["warmup"])
