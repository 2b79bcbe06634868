"""Study files, with several responses and groups."""

from metamodel.studies.study import Analysis, Study, compare_study

__all__ = ["Analysis", "Study", "compare_study"]
