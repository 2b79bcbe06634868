"""What a comparison takes the possible values to be when nobody has said, and what it tells."""

import numpy as np

from metamodel.data import Experiment
from metamodel.support.possible import Ends


def is_yes_or_no(runs: Experiment) -> bool:
    """Whether the response is the mean of runs that are 0 or 1, some of each."""
    values = runs.y if runs.feature.kind == "mean" else None
    return values is not None and bool(((values == 0) | (values == 1)).all() and np.ptp(values))


def presumed_range(runs: Experiment) -> tuple[Ends | None, list[str]]:
    """With the notes on it."""
    values, name = runs.mean if runs.y is None else runs.y, runs.y_name
    if is_yes_or_no(runs):
        note = (
            f"Every run of {name} is 0 or 1, so it is taken as a chance, with a y_range of 0 to 1."
        )
        return (0.0, 1.0), [note]
    if (least := values.min()) < 0:
        return None, []
    notes = []
    if values.max() <= 1 < 2 * values.max() - least:
        notes.append(
            f"Every run of {name} lies between 0 and 1. If it is a share, give y_range=(0, 1) "
            "(--y-range 0:1), so that no prediction leaves those values."
        )
    if least > 0 and (values % 1).any():
        return None, notes
    why = "reaches zero" if least == 0 else "is always whole"
    note = (
        f"{name} is never negative and {why}, so no prediction goes below 0. To choose other "
        "limits, give y_range (--y-range)."
    )
    return (0.0, None), [note, *notes]
