"""`read` and `read_groups`: from files to Experiments."""

from collections.abc import Mapping, Sequence
from typing import Any

from metamodel.data.experiment import Experiment, announced, with_fields
from metamodel.data.options import Names
from metamodel.data.pipeline import read_runs, read_runs_by
from metamodel.support.possible import Ends
from metamodel.support.warnings import announce


def read(
    path: Any,
    *,
    x: Names = None,
    y: Names = None,
    replication: str | None = None,
    controls: Names = None,
    sigma: str | float | None = None,
    control_means: Any = None,
    where: Mapping[str, Any] | None = None,
    layout: str = "auto",
    step: str | None = None,
    steps: str = "auto",
    warmup: int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    categorical: Names = None,
    integers: Names = None,
    from_step: float | None = None,
    count: int | None = None,
    trials: str | int | None = None,
    y_range: Ends | None = None,
    control_stderr: Any = None,
    time: str | None = None,
    warmup_time: float | None = None,
) -> Experiment:
    """Read runs from a file, a folder, a list of files, a stream, a data frame or "-".

    The format is recognised from the content. Columns that are not named are guessed where that
    is safe. Names match in any case or spacing.

    Parameters
    ----------
    path : str, path, list of paths, stream or DataFrame
        The source. "-" is standard input.
    x : str or list of str, optional
        The columns of the inputs.
    y : str or list of str, optional
        The column of the response. Several are a column for each replication. A feature of a
        column can stand in place of its mean: `"chance(wait > 20)"`, `"p90(wait)"`,
        `"median(wait)"` or `"sd(wait)"`. Of a trace it is taken within each run.
    replication : str, optional
        The column whose equal labels mark runs with common random numbers.
    controls : str or list of str, optional
        The columns of control variates.
    sigma : float or str, optional
        The known standard deviation of a run: a number or a column.
    control_means : float, str, list or dict, optional
        The controls' known means, each a number or a column. They are zero unless given.
    control_stderr : float, list or dict, optional
        The standard errors of those means, if they are estimates, as from a pilot.
    where : dict, optional
        Keeps only the rows where each named column has a value, or one of a list of values.
    layout : {"auto", "long", "replication-columns", "point-columns", "summary"}
        How the table is laid out, if that cannot be told.
    step : str, optional
        In a file with a row for every step of a run, the column that counts the steps.
    steps : {"auto", "last", "mean", "none"}
        Whether to take each run's last value or its mean, or each row as a run of its own.
    warmup : int, optional
        How many rows of each run to drop before its mean.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open.
    encoding : str, optional
        The encoding of the text, where the file leaves it open.
    categorical : str or list of str, optional
        Inputs whose numbers are codes of a category. An input of text, or of true and false, is a
        category without being named here.
    integers : str or list of str, optional
        Inputs that take whole values only.
    from_step : float, optional
        In place of `warmup`, the step from which each run's mean is taken.
    time : str, optional
        The column of time stamps, where each value holds until the next, as a queue's length does.
        Each run's mean, or other feature, is then weighted by time.
    warmup_time : float, optional
        With `time`, the time at which the warm-up ends.
    count : int, optional
        The number of runs at each point, for a summary that does not give it.
    trials : str or int, optional
        The column, or the number, of trials of which the response counts the successes.
    y_range : pair of float, optional
        The least and the greatest value that the response can take, with None for no limit.

    Returns
    -------
    Experiment
        Its `notes` say what was guessed, and its `warnings` what was left out or needs attention.

    Examples
    --------
    >>> runs = mm.read("case_studies/car_centre/runs.csv")
    >>> runs.n_points, runs.n_runs
    (14, 420)
    """
    return announced(read_runs(**locals()))


def read_groups(path: Any, by: str | Sequence[str], **options: Any) -> dict[str, Experiment]:
    """Read an Experiment for each value of a column.

    Parameters
    ----------
    path : str, path, list of paths, stream or DataFrame
        The source, as for `read`.
    by : str or list of str
        The columns that name the groups.
    **options
        Those of `read`: `x`, `y`, `replication`, `controls`, `sigma`, `control_means`, `where`,
        `layout`, `step`, `steps`, `warmup`, `from_step`, `count`, `sheet`, `decimal`, `encoding`,
        `categorical`, `integers`, `trials`, `y_range`, `control_stderr`, `time` and `warmup_time`.

    Returns
    -------
    dict of str to Experiment
        In order of label. With several columns, a label joins their values with ", ".

    Examples
    --------
    >>> import io
    >>> text = io.StringIO("rule,load,wait\\nfifo,0.5,1\\nfifo,0.8,4\\nlifo,0.5,2\\nlifo,0.8,6")
    >>> list(mm.read_groups(text, "rule"))
    ['fifo', 'lifo']
    """
    groups = read_runs_by(path, by, **options)
    announce(dict.fromkeys(text for group in groups.values() for text in group.warnings))
    return {label: with_fields(vars(group)) for label, group in groups.items()}
