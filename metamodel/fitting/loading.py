"""Opening a saved metamodel of any kind."""

import os
from contextlib import suppress
from functools import partial

from curves.errors import InputError, MetamodelError
from metamodel.estimation import saving
from metamodel.estimation.formula.storage import estimate_from
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.kriging.blend_records import blend_from
from metamodel.fitting.fitted import Fit
from metamodel.fitting.surface import Surface
from metamodel.support.numerics import quietly


@quietly
def load(path: str | os.PathLike[str]) -> Fit | Surface:
    """Open what `save` wrote, in this release or an earlier one. Nothing in the file is executed.

    Parameters
    ----------
    path : path
        The JSON file.

    Returns
    -------
    Fit or Surface
        Whichever was saved.

    Examples
    --------
    >>> import tempfile
    >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mm.load(line.save(f"{folder}/line.json")).curve.name
    'linear'
    """
    content = saving.read(path)
    try:
        content = saving.upgraded(content)
        runs = saving.runs_from(content["runs"])
        blend = blend_from(content["surface"], runs) if content.get("surface") else None
        loaded: Fit | Surface
        if content["kind"] == "formula":
            loaded = Fit(estimate_from(content, runs), partial(_given, blend) if blend else None)
        elif content["kind"] == "surface" and blend:
            loaded = Surface(blend, int(content["seed"]))
        else:
            raise ValueError(f"it is of the unknown kind {content['kind']!r}.")
        # Much is rebuilt only on first use, and parts that do not fit together must show now.
        for each in filter(None, [loaded.predictor, blend]):
            each.values(runs.inputs[:2])
            with suppress(MetamodelError):  # One that has no error bars still predicts.
                each.uncertainty((runs.inputs[:2], 1.0))
        if blend and blend.df < 0:
            raise ValueError("its degrees of freedom are negative.")
        str(runs)
        return loaded
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{os.fspath(path)} is damaged: {error}") from error


def _given(blend: Blend) -> Blend:
    return blend
