"""What can be asked of any metamodel. Each question sees only a Predictor."""

from metamodel.questions.accuracy import Accuracy
from metamodel.questions.best_setting import BestSetting
from metamodel.questions.calibration.calibrating import calibrate
from metamodel.questions.calibration.result import Calibration
from metamodel.questions.optimising import optimise
from metamodel.questions.propagation import Propagation
from metamodel.questions.trade_offs import frontier

__all__ = ["Accuracy", "BestSetting", "Calibration", "Propagation"]
__all__ += ["calibrate", "frontier", "optimise"]
