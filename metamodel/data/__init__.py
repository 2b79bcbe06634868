"""The Experiment, and the readers that make one."""

from metamodel.data.experiment import Experiment
from metamodel.data.reading import read, read_groups
from metamodel.data.timed import TimedTrace
from metamodel.data.traces import read_traces

__all__ = ["Experiment", "TimedTrace", "read", "read_groups", "read_traces"]
