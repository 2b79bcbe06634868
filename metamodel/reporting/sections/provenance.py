"""The parts of a report on how the runs came about, and on what is needed to repeat the work."""

import platform
from functools import partial

import numpy as np
import scipy

from metamodel.data import Experiment
from metamodel.estimation.formula.control_summary import control_blocks
from metamodel.reporting import plots
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.sections.table_cells import by_point
from metamodel.support import cells
from metamodel.support.document import (
    Block,
    Bullets,
    Code,
    Facts,
    Figure,
    Figures,
    Folded,
    Paragraph,
    Question,
    Section,
    Status,
    Tabular,
)
from metamodel.support.formatting import counted, number
from metamodel.validation.unseen_data import Agreement, FreshRuns
from metamodel.version import __version__


def controls(findings: FitFindings) -> Section | None:
    found, runs = findings.fit.control_summary, findings.runs
    if found is None:
        return None
    slopes = found.coefficients
    if slopes.ndim == 1:
        table = Tabular(runs.control_names, [[*map(cells.number, slopes)]])
    else:
        table = by_point(runs, {name: map(cells.number, each) for name, each in slopes.items()})
    folded = Folded("The coefficients of the controls", [table])
    return Section("Control variates", [*control_blocks(found), folded])


def warmup(findings: FitFindings) -> Section | None:
    runs = findings.runs
    if runs.warmup is None or not runs.warmup.any():
        return None
    span = " to ".join(f"{cut:,}" for cut in sorted({runs.warmup.min(), runs.warmup.max()}))
    blocks: list[Block] = [
        Paragraph(f"Each run is the mean of a trace without its first {span} observations.")
    ]
    if np.ptp(runs.warmup):
        table = by_point(runs, {"Observations dropped": (f"{cut:,}" for cut in runs.warmup)})
        blocks.append(Folded("The cut at each design point", [table]))
    return Section("Warm-up", blocks)


def real_system(runs: Experiment, label: str, found: Agreement) -> Section:
    *inputs, actual, predicted, error, share = found.points.to_numpy().T
    coded = np.column_stack([runs.space.encode(j, values) for j, values in enumerate(inputs)])
    columns = {
        "Known": (cells.number(each, 4) for each in actual),
        "Metamodel": (cells.number(each, 4) for each in predicted),
        "Error": (cells.number(each, 2) for each in error),
        "Relative error": map(cells.percent, share),
    }
    caption = "The metamodel's values against the known ones."
    blocks = [
        Paragraph(str(found)),
        *_tested("Agreement", "Can chance explain the differences?", found, ""),
        by_point(runs, columns, points=coded),
        Figures([Figure("agreement", caption, partial(plots.agreement, found))]),
    ]
    return Section(f"Against known values: {label}", blocks)


def _tested(name: str, question: str, found: Agreement | FreshRuns, detail: str) -> list[Block]:
    status = Status("passed" if found.passed else "failed")
    return [Question(name, question, status, str(found.test), detail)] if found.test else []


def loop(findings: FitFindings) -> Section | None:
    outcome = findings.outcome
    if outcome is None:
        return None
    rounds = outcome.history
    why = "the budget was spent" if outcome.stopped == "budget" else "it reached a verdict"
    blocks: list[Block] = [
        Paragraph(
            f"The simulator was run {counted(outcome.runs_used, 'time')} in "
            f"{counted(len(rounds), 'round')}, and the loop stopped because {why}."
        )
    ]
    if fresh := outcome.confirmation:
        question = "Do fresh runs, which the fit has not seen, agree with the curve?"
        detail = f"They were made at {counted(len(fresh.points), 'point')}."
        blocks += _tested("Confirmation", question, fresh, detail)
    caption = "The error bound as the runs were added."
    blocks += [
        outcome.rounds_table,
        Figures([Figure("history", caption, partial(plots.history, findings))]),
    ]
    return Section("How the runs were chosen", blocks)


def provenance(findings: Findings, command: str | None) -> Section:
    runs = findings.runs
    low, high = runs.count.min(), runs.count.max()
    facts = {
        "Data": runs.source or "given in Python",
        "Response": runs.y_name,
        "Inputs": ", ".join(runs.x_names),
        "Controls": ", ".join(runs.control_names),
        "Runs at a point": f"{low:,}" if low == high else f"{low:,} to {high:,}",
        "SHA-256 of the numbers": runs.digest(),
        **(_options(findings) if isinstance(findings, FitFindings) else {}),
        "Software": f"metamodel {__version__}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}",
    }
    blocks: list[Block] = [Bullets(findings.notes)] if findings.notes else []
    blocks.append(Facts([(name, value) for name, value in facts.items() if value]))
    blocks += [Code("The command", command)] if command else []
    return Section("Data and reproduction", blocks)


def _options(findings: FitFindings) -> dict[str, str]:
    fit, validation = findings.fit, findings.validation
    return {
        "Estimator": f"{fit.estimator}, with {fit.inference} inference",
        "Transform": fit.transform or "none",
        "Level of the tests": number(validation.alpha),
        "Tolerance": str(validation.standard.tolerance),
        "Seed of the search": str(fit.estimate.seed),
    }
