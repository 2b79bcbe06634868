"""What can be asked of any metamodel. Each question sees only a Predictor."""

from metamodel.questions.accuracy import Accuracy
from metamodel.questions.best_setting import BestSetting
from metamodel.questions.optimising import optimise

__all__ = ["Accuracy", "BestSetting", "optimise"]
