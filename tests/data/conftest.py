import io
import warnings

import numpy as np
import pandas as pd
import pytest

from metamodel import MetamodelWarning
from metamodel.data import read


@pytest.fixture
def parse():
    """`read` for text or bytes. It checks that the warnings issued are those recorded."""

    def parse(content, **options):
        if isinstance(content, str | bytes):
            content = io.BytesIO(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as issued:
            warnings.simplefilter("error")
            warnings.simplefilter("always", MetamodelWarning)
            experiment = read(content, **options)
        assert tuple(str(warning.message) for warning in issued) == experiment.warnings
        return experiment

    return parse


@pytest.fixture
def long():
    """Four loads with three replications each, with negative values and values over 1,000."""
    load = np.repeat([0.5, 1.0, 1.5, 2.25], 3)
    noise = np.random.default_rng(1).normal(scale=9, size=12)
    wait = (900 * load - 600 + noise).round(2)
    return pd.DataFrame({"load": load, "replication": [1, 2, 3] * 4, "wait": wait})


@pytest.fixture
def wide(long):
    table = long.pivot(index="load", columns="replication", values="wait")
    return table.add_prefix("rep ").rename_axis(columns=None).reset_index()
