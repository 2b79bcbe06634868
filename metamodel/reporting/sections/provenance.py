"""The parts of a report on how the runs came about, and on what is needed to repeat the work."""

import platform
from functools import partial
from typing import Any

import numpy as np
import scipy

from metamodel.estimation.formula.control_summary import control_blocks
from metamodel.region import InputSpace
from metamodel.reporting import plots
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.sections import table_cells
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
from metamodel.validation.unseen_data import Agreement
from metamodel.version import __version__


def controls(findings: FitFindings) -> Section | None:
    found, runs = findings.fit.control_summary, findings.runs
    if found is None:
        return None
    slopes = np.atleast_2d(found.coefficients.to_numpy())[: table_cells.MOST_ROWS]
    by_point = found.coefficients.ndim == 2
    coefficients = Tabular(
        [*runs.x_names * by_point, *runs.control_names],
        [
            table_cells.levels(runs, inputs) * by_point + list(map(cells.number, row))
            for inputs, row in zip(runs.inputs, slopes, strict=False)
        ],
        table_cells.first_rows(runs.n_points * by_point).strip(),
    )
    folded = Folded("The coefficients of the controls", [coefficients])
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
        pairs = zip(runs.inputs[: table_cells.MOST_ROWS], runs.warmup, strict=False)
        rows = [[*table_cells.levels(runs, inputs), f"{cut:,}"] for inputs, cut in pairs]
        caption = table_cells.first_rows(runs.n_points).strip()
        table = Tabular([*runs.x_names, "Observations dropped"], rows, caption)
        blocks.append(Folded("The cut at each design point", [table]))
    return Section("Warm-up", blocks)


def real_system(findings: FitFindings) -> list[Section]:
    sections = []
    for label, found in findings.real.items():
        rows = [
            [
                *table_cells.levels(findings.runs, _coded(findings.runs.space, inputs)),
                cells.number(actual, 4),
                cells.number(predicted, 4),
                cells.number(error, 2),
                cells.percent(share),
            ]
            for *inputs, actual, predicted, error, share in found.points.to_numpy()[
                : table_cells.MOST_ROWS
            ]
        ]
        header = [*findings.runs.x_names, "Known", "Metamodel", "Error", "Relative error"]
        caption = "The metamodel's values against the known ones."
        blocks: list[Block] = [
            Paragraph(str(found)),
            *_test_against(found),
            Tabular(header, rows, table_cells.first_rows(len(found.points)).strip()),
            Figures([Figure("agreement", caption, partial(plots.agreement, found))]),
        ]
        sections.append(Section(f"Against known values: {label}", blocks))
    return sections


def _test_against(found: Agreement) -> list[Block]:
    if found.test is None:
        return []
    status = Status("passed" if found.passed else "failed")
    question = "Can chance explain the differences?"
    return [Question("Agreement", question, status, str(found.test), "")]


def _coded(space: InputSpace, inputs: list[Any]) -> list[float]:
    return [float(space.encode(j, [value])[0]) for j, value in enumerate(inputs)]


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
        status = Status("passed" if fresh.passed else "failed")
        question = "Do fresh runs, which the fit has not seen, agree with the curve?"
        detail = f"They were made at {counted(len(fresh.points), 'point')}."
        blocks.append(Question("Confirmation", question, status, str(fresh.test), detail))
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
