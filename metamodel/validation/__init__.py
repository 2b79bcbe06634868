"""Tests, cross-validation, influence and the verdict."""

from metamodel.validation.result import Validation, validate

__all__ = ["Validation", "validate"]
