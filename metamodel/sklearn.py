"""A scikit-learn regressor, for pipelines and cross-validation. It needs the `sklearn` extra."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data import Experiment
from metamodel.data.tables.categories import holds_labels
from metamodel.fitting import fit
from metamodel.questions.metamodel import Metamodel
from metamodel.region import label_text
from metamodel.selection import compare
from metamodel.studies.study_questions import USES
from metamodel.support.arguments import check_choice
from metamodel.support.frames import as_pandas
from metamodel.support.warnings import announce

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'metamodel.sklearn needs scikit-learn 1.6 or later: pip install "metamodel[sklearn]"'
    ) from error

__all__ = ["MetamodelRegressor"]

# What stands in for a comparison, by the count of design points, where they are too few for one.
_SIMPLEST = {1: "constant", 2: "linear"}


class MetamodelRegressor(RegressorMixin, BaseEstimator):
    """Compares metamodels in `fit`, and predicts by the best formula or by the surface.

    Rows with the same inputs are replications. A column of text, of true and false, or of pandas'
    category type is a category. A column that never varies is left out, and a warning says if
    it changes later.

    Parameters
    ----------
    use : {"formula", "surface"}
        What predicts: the best formula of the ranking, or its surface.
    candidates : curve or list of curves, optional
        As for `compare`. In a formula x1, x2, ... count the columns that vary.
    categorical, integers : list of str, int or bool, optional
        The columns, by name, position or a mask, whose numbers are codes, and those that are whole.
    options : dict, optional
        Further arguments of `compare`, such as `tolerance`, `grow` or `seed`.

    Attributes
    ----------
    metamodel_ : Fit or Surface
        What predicts. It knows the inputs by their names, or else as x1, x2, ... by position.
    ranking_ : Ranking or None
        None if there were fewer than three design points, which get a constant or a line.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> from metamodel.sklearn import MetamodelRegressor
    >>> model = MetamodelRegressor(candidates="linear").fit([[1], [2], [3]], [2.1, 3.8, 6.1])
    >>> model.predict([[2]]).round(2).tolist()
    [4.0]
    """

    def __init__(
        self,
        use: str = "formula",
        *,
        candidates: Any = None,
        categorical: Any = None,
        integers: Any = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.use = use
        self.candidates = candidates
        self.categorical = categorical
        self.integers = integers
        self.options = options

    def fit(self, X: Any, y: Any) -> Self:
        """Compare metamodels on the runs.

        Parameters
        ----------
        X : array or data frame
            A row for each run and a column for each input.
        y : array
            The response of each run.

        Returns
        -------
        MetamodelRegressor
            Itself.
        """
        check_choice("value of use", self.use, USES)
        table, response = validate_data(
            self, _untyped(X), y, dtype=None, ensure_all_finite=False, y_numeric=True
        )
        columns, kinds = self._columns(table), getattr(X, "dtypes", [table.dtype] * table.shape[1])
        labelled = self._named("categorical") + [
            name
            for (name, column), kind in zip(columns.items(), kinds, strict=True)
            if str(kind) == "category" or holds_labels(pd.Series(column, dtype=column.dtype))
        ]
        columns = {name: _checked(name, own, name in labelled) for name, own in columns.items()}
        # One design point still needs an input to stand on.
        used = [name for name, own in columns.items() if (own != own[0]).any()] or [*columns][:1]

        def runs_in(names: list[str]) -> Experiment:
            return Experiment(
                {name: columns[name] for name in names},
                response,
                x_names=names,
                y_name=_response_name(y, names),
                categorical=[name for name in names if name in labelled],
                integers=[name for name in names if name in self._named("integers")],
            )

        self._constants = {name: own[0] for name, own in columns.items() if name not in used}
        runs = runs_in(used)
        self.metamodel_: Metamodel
        if runs.n_points in _SIMPLEST:
            self.ranking_, self.metamodel_ = None, fit(runs_in(used[:1]), _SIMPLEST[runs.n_points])
        else:
            self.ranking_ = ranking = compare(runs, self.candidates, **(self.options or {}))
            self.metamodel_ = ranking.surface if self.use == "surface" else ranking.best
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean response. It warns of any row outside the region of the runs.

        Parameters
        ----------
        X : array or data frame
            With the columns that `fit` had.
        return_std : bool
            Whether to give the standard errors of the predictions too.

        Returns
        -------
        array, or a pair of arrays
        """
        check_is_fitted(self)
        table = validate_data(self, _untyped(X), reset=False, dtype=None, ensure_all_finite=False)
        columns, space = self._columns(table), self.metamodel_.runs.space
        for name, value in self._constants.items():
            if (changed := np.array([*map(label_text, columns[name])]) != label_text(value)).any():
                announce(
                    f"{name} was {label_text(value)} in all the runs, so its effect is unknown. "
                    f"The prediction takes no notice of {label_text(columns[name][changed][0])}."
                )
        at = {
            name: _checked(name, columns[name], labelled)
            for name, labelled in zip(space.names, space.categorical, strict=True)
        }
        if not return_std:
            return self.metamodel_.predict(at)
        band = self.metamodel_.band(at)
        return band["prediction"].to_numpy(copy=True), band["stderr"].to_numpy(copy=True)

    @property
    def _names(self) -> list[str]:
        by_position = [f"x{j + 1}" for j in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", by_position))

    def _columns(self, table: Any) -> dict[str, Any]:
        return dict(zip(self._names, table.T, strict=True))

    def _named(self, option: str) -> list[str]:
        given, names = getattr(self, option), self._names
        known: dict[Any, str] = dict(enumerate(names)) | {name: name for name in names}
        wanted: Any = [] if given is None else [given] if np.isscalar(given) else list(given)
        if wanted and all(isinstance(each, bool | np.bool_) for each in wanted):
            if len(wanted) != len(names):
                raise InputError(
                    f"As a mask, {option} needs a value for each of {len(names)} columns."
                )
            wanted = np.flatnonzero(wanted).tolist()
        if unknown := [each for each in wanted if each not in known]:
            raise InputError(
                f"{option} names {unknown[0]!r}, which is not a column or the position of one. "
                f"The columns are: {', '.join(names)}."
            )
        return [known[each] for each in wanted]


def _untyped(X: Any) -> Any:
    """So that each column of a frame keeps its own kind of value."""
    return X.astype(object) if isinstance(X := as_pandas(X), pd.DataFrame) else X


def _checked(name: str, column: Any, labelled: bool) -> Any:
    if not labelled:
        return check_array(column, dtype=float, ensure_2d=False, input_name=name)
    if pd.isna(column).any():
        raise InputError(f"{name} has a missing label (NaN). Fill it in, or leave the row out.")
    return column


def _response_name(y: Any, inputs: list[str]) -> str:
    name = y.name if isinstance(getattr(y, "name", None), str) else "y"
    while name in inputs:
        name += "_"
    return name
