"""The parts of a report on how the runs came about, and on what is needed to repeat the work."""

import platform

import numpy as np
import scipy

from metamodel.data import Experiment
from metamodel.estimation.formula.control_summary import control_blocks
from metamodel.reporting import plots
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.sections.table_cells import by_point
from metamodel.support import cells
from metamodel.support import document as doc
from metamodel.support.formatting import counted, number
from metamodel.validation.unseen_data import Agreement, FreshRuns
from metamodel.version import __version__

SOFTWARE = (
    f"metamodel {__version__}, Python {platform.python_version()}, NumPy {np.__version__}, "
    f"SciPy {scipy.__version__}"
)


def controls(findings: FitFindings) -> doc.Section | None:
    found, runs = findings.fit.control_summary, findings.runs
    if found is None:
        return None
    slopes = found.coefficients
    if slopes.ndim == 1:
        table = doc.Tabular(runs.control_names, [[*map(cells.number, slopes)]])
    else:
        table = by_point(runs, {name: map(cells.number, each) for name, each in slopes.items()})
    folded = doc.Folded("The coefficients of the controls", [table])
    return doc.Section("Control variates", [*control_blocks(found), folded])


def warmup(findings: FitFindings) -> doc.Section | None:
    runs = findings.runs
    if runs.warmup is None or not runs.warmup.any():
        return None
    span = " to ".join(f"{cut:,}" for cut in sorted({runs.warmup.min(), runs.warmup.max()}))
    noun = runs.feature.noun if runs.feature.within else "mean"
    opening = f"Each run is the {noun} of a trace without its first {span} observations."
    blocks: list[doc.Block] = [doc.Paragraph(opening)]
    if np.ptp(runs.warmup):
        table = by_point(runs, {"Observations dropped": (f"{cut:,}" for cut in runs.warmup)})
        blocks.append(doc.Folded("The cut at each design point", [table]))
    return doc.Section("Warm-up", blocks)


def real_system(runs: Experiment, label: str, found: Agreement) -> doc.Section:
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
        doc.Paragraph(str(found)),
        *_tested("Agreement", "Can chance explain the differences?", found, ""),
        *_equivalence(found),
        by_point(runs, columns, points=coded),
        doc.Figures.one("agreement", caption, plots.agreement, found),
    ]
    return doc.Section(f"Against known values: {label}", blocks)


def _equivalence(found: Agreement) -> list[doc.Block]:
    status = doc.Status("passed" if found.equivalent else "failed")
    question = "Is the difference shown to be within the tolerance?"
    return [doc.Question("Equivalence", question, status, "", "")] * (found.equivalent is not None)


def _tested(name: str, question: str, found: Agreement | FreshRuns, detail: str) -> list[doc.Block]:
    status = doc.Status("passed" if found.passed else "failed")
    return [doc.Question(name, question, status, str(found.test), detail)] if found.test else []


def loop(findings: FitFindings) -> doc.Section | None:
    outcome = findings.outcome
    if outcome is None:
        return None
    runs, rounds = counted(outcome.runs_used, "time"), counted(len(outcome.history), "round")
    why = "the budget was spent" if outcome.stopped == "budget" else "it reached a verdict"
    opening = f"The simulator was run {runs} in {rounds}, and the loop stopped because {why}."
    blocks: list[doc.Block] = [doc.Paragraph(f"{outcome.summary} {opening}")]
    if fresh := outcome.confirmation:
        question = "Do fresh runs, which the fit has not seen, agree with the curve?"
        detail = f"They were made at {counted(len(fresh.points), 'point')}."
        blocks += _tested("Confirmation", question, fresh, detail)
    caption = "The error bound as the runs were added."
    blocks += [
        outcome.rounds_table,
        doc.Figures.one("history", caption, plots.history, findings),
    ]
    return doc.Section("How the runs were chosen", blocks)


def provenance(findings: Findings, command: str | None) -> doc.Section:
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
        "Software": SOFTWARE,
    }
    blocks: list[doc.Block] = [doc.Bullets(findings.notes)] if findings.notes else []
    blocks.append(doc.Facts([(name, value) for name, value in facts.items() if value]))
    blocks += [doc.Code("The command", command)] if command else []
    return doc.Section("Data and reproduction", blocks)


def _options(findings: FitFindings) -> dict[str, str]:
    fit, validation = findings.fit, findings.validation
    return {
        "Estimator": f"{fit.estimator}, with {fit.inference} inference",
        "Transform": fit.transform or "none",
        "Level of the tests": number(validation.alpha),
        "Tolerance": str(validation.standard.tolerance),
        "Seed of the search": str(fit.estimate.seed),
    }
