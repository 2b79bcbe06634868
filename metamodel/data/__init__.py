"""The Experiment, and the readers that make one."""

from metamodel.data.experiment import Experiment

__all__ = ["Experiment"]
