"""Getting the runs: warm-up, replication counts, running a simulator, and the loop."""

from metamodel.simulation.checks import check_littles_law, check_utilisation
from metamodel.simulation.deletion import from_traces
from metamodel.simulation.intervals import mean_interval, proportion_interval, runs_needed
from metamodel.simulation.loop import run
from metamodel.simulation.outcome import Outcome
from metamodel.simulation.program import Program
from metamodel.simulation.running import simulate
from metamodel.simulation.sequential import run_until_precise
from metamodel.simulation.warmup import detect_warmup

__all__ = [
    "Outcome",
    "Program",
    "check_littles_law",
    "check_utilisation",
    "detect_warmup",
    "from_traces",
    "mean_interval",
    "proportion_interval",
    "run",
    "run_until_precise",
    "runs_needed",
    "simulate",
]
