"""Tests, cross-validation, influence and the verdict."""

from metamodel.validation.checks import Check
from metamodel.validation.double_cv import DoubleCrossValidation
from metamodel.validation.result import Validation, validate
from metamodel.validation.unseen_data import Agreement, FreshRuns

__all__ = ["Agreement", "Check", "DoubleCrossValidation", "FreshRuns", "Validation", "validate"]
