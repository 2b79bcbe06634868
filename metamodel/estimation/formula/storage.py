"""A fitted formula as plain data, for saving."""

from dataclasses import replace

import numpy as np

from metamodel.data import Experiment
from metamodel.estimation import saving
from metamodel.estimation.formula.estimate import Estimate
from metamodel.estimation.formula.faults import Fault
from metamodel.estimation.formula.finishing import estimate_at
from metamodel.estimation.formula.parameters import limits_for
from metamodel.estimation.saving import Record


def estimate_record(estimate: Estimate) -> Record:
    names, limits = estimate.curve.parameters, estimate.optimum.problem.limits
    noise = saving.noise_record(estimate.noise)
    return {
        "curve": saving.curve_record(estimate.curve),
        "params": dict(zip(names, estimate.theta, strict=True)),
        "stderr": dict(zip(names, estimate.stderr, strict=True)),
        "cov": estimate.matrix,
        "bounds": dict(zip(names, zip(limits.lower, limits.upper, strict=True), strict=True)),
        "fixed": [name for name, free in zip(names, limits.free, strict=True) if not free],
        "problems": [
            {"kind": fault.kind, "text": str(fault), "parameters": fault.parameters}
            for fault in estimate.faults
        ],
        "seed": estimate.seed,
        **noise,
        "notes": noise["notes"] | {"fit": estimate.remarks},
        "runs": saving.runs_record(estimate.runs),
    }


def estimate_from(content: Record, runs: Experiment) -> Estimate:
    curve, noise = saving.curve_from(content["curve"]), saving.noise_from(content, runs)
    params = content["params"]
    limits = limits_for(curve, content["bounds"], {name: params[name] for name in content["fixed"]})
    theta = np.array([params[name] for name in curve.parameters], dtype=float)
    remarks = tuple(content["notes"]["fit"])
    estimate = estimate_at(noise, curve, limits, theta, int(content["seed"]), remarks)
    if not np.isfinite(estimate.optimum.cost):
        raise ValueError("the curve is undefined on its own runs.")
    return replace(estimate, known_faults=tuple(Fault(**each) for each in content["problems"]))
