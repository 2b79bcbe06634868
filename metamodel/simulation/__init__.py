"""Getting the runs: warm-up, replication counts, running a simulator, and the loop."""

from metamodel.simulation.execution.program import Program
from metamodel.simulation.execution.simulating import simulate
from metamodel.simulation.loop.outcome import Outcome
from metamodel.simulation.loop.rounds import run
from metamodel.simulation.loop.seeking import seek
from metamodel.simulation.loop.sought import SoughtSetting
from metamodel.simulation.precision.mean_intervals import (
    Interval,
    JointIntervals,
    mean_interval,
    proportion_interval,
    runs_needed,
)
from metamodel.simulation.precision.queueing_laws import (
    LawCheck,
    check_littles_law,
    check_utilisation,
)
from metamodel.simulation.precision.run_length import RunLength, find_run_length
from metamodel.simulation.precision.sequential import SequentialEstimate, run_until_precise
from metamodel.simulation.warmup.deletion import from_traces
from metamodel.simulation.warmup.detection import Warmup, detect_warmup

__all__ = ["Interval", "JointIntervals", "LawCheck", "Outcome", "Program", "SequentialEstimate"]
__all__ += ["Warmup", "check_littles_law", "check_utilisation", "detect_warmup", "from_traces"]
__all__ += ["mean_interval", "proportion_interval", "run", "run_until_precise", "runs_needed"]
__all__ += ["RunLength", "SoughtSetting", "find_run_length", "seek", "simulate"]
