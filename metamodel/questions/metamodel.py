"""The questions that every metamodel answers, as methods."""

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from metamodel.data import Experiment
from metamodel.estimation.predictor import Predictor
from metamodel.questions import bands, inverse, optimum, propagation, sensitivity
from metamodel.questions.points import Held
from metamodel.support.immutable import Result


class Metamodel(Result, ABC):
    """What a `Fit` and a `Surface` have in common. Call one like a function of the inputs."""

    @property
    @abstractmethod
    def predictor(self) -> Predictor:
        """Internal: what the questions are put to."""

    @property
    @abstractmethod
    def _seed(self) -> int: ...

    def _allowing(self, misfit: bool | None) -> Predictor:
        return self.predictor

    @property
    def runs(self) -> Experiment:
        """The runs that the metamodel rests on."""
        return self.predictor.runs

    def predict(self, x: Any) -> Any:
        """The mean response at new inputs. It warns of any outside the region.

        Parameters
        ----------
        x : number, array, mapping or data frame
            Several inputs are columns in the runs' order, or go by name. A category takes labels.

        Returns
        -------
        float or array
            A number for one point, and otherwise an array.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
        >>> round(line.predict(2.5), 2)
        5.0
        """
        return bands.predict(self.predictor, x)

    __call__ = predict

    def band(
        self, x: Any, level: float = 0.95, kind: str = "pointwise", misfit: bool | None = None
    ) -> pd.DataFrame:
        """Predictions, each with its interval.

        Where the runs cannot speak, a warning says why, and an interval that allows for misfit is
        wide or infinite.

        Parameters
        ----------
        x : number, array, mapping or data frame
            As for `predict`.
        level : float
            The confidence.
        kind : {"pointwise", "simultaneous", "new_run"}
            For the true mean at each point, for it at all points at once, or for one more run.
        misfit : bool, optional
            Whether to allow for the formula being wrong, and for its choice. A fit from `compare`
            does so by default, and a curve named in `fit` is taken as right. A surface always does.

        Returns
        -------
        data frame
            The inputs, `prediction`, `stderr`, `lower` and `upper`.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
        >>> line.band(2.5)[["lower", "upper"]].round(2).to_numpy().tolist()
        [[4.73, 5.27]]
        """
        return bands.band(self._allowing(misfit), x, level, kind)

    def slope(
        self, x: Any, input: str | None = None, level: float = 0.95, *, misfit: bool | None = None
    ) -> pd.DataFrame:
        """The change in the response for a unit of one input.

        Parameters
        ----------
        x, level, misfit
            As for `band`.
        input : str, optional
            Which input, where there are several.

        Returns
        -------
        data frame
            The inputs, `slope`, `stderr`, `lower` and `upper`.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
        >>> line.slope(2)["slope"].round(2).item()
        1.96
        """
        return bands.slope(self._allowing(misfit), x, input, level, "slope")

    def elasticity(
        self, x: Any, input: str | None = None, level: float = 0.95, *, misfit: bool | None = None
    ) -> pd.DataFrame:
        """The percentage change in the response for 1% of one input.

        Parameters
        ----------
        x, input, level, misfit
            As for `slope`.

        Returns
        -------
        data frame
            The inputs, `elasticity`, `stderr`, `lower` and `upper`.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
        >>> line.elasticity(2)["elasticity"].round(2).item()
        0.98
        """
        return bands.slope(self._allowing(misfit), x, input, level, "elasticity")

    def solve(
        self, y: float, level: float = 0.95, *, hold: Held | None = None, misfit: bool | None = None
    ) -> pd.DataFrame:
        """Every value of an input, within the region, that gives a target response.

        Parameters
        ----------
        y : float
            The target.
        level, misfit
            As for `band`.
        hold : mapping, optional
            With several inputs, the values of all but one.

        Returns
        -------
        data frame
            A row for each solution, if any: `x`, the stretch from `lower` to `upper` over which
            the band holds the target, and the solution again under the input's own name.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
        >>> line.solve(5)["x"].round(2).item()
        2.5
        """
        return inverse.solve(self._allowing(misfit), y, level, hold)

    def minimum(
        self, level: float = 0.95, *, hold: Held | None = None, misfit: bool | None = None
    ) -> pd.DataFrame:
        """The inputs in the region that give the least response.

        Whole inputs get whole answers, and categories a label. Tied inputs keep to their tie.

        Parameters
        ----------
        level, misfit
            As for `band`.
        hold : mapping, optional
            Values at which some inputs stay.

        Returns
        -------
        data frame
            A row for each input, and last for the response: `estimate`, `lower` and `upper`.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
        >>> line.minimum()["estimate"].round(2).tolist()
        [1.0, 2.06]
        """
        return optimum.extreme(self._allowing(misfit), 1, level, hold, self._seed)

    def maximum(
        self, level: float = 0.95, *, hold: Held | None = None, misfit: bool | None = None
    ) -> pd.DataFrame:
        """The inputs in the region that give the greatest response.

        Parameters
        ----------
        level, hold, misfit
            As for `minimum`.

        Returns
        -------
        data frame
            As for `minimum`.

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
        >>> line.maximum()["estimate"].round(2).tolist()
        [4.0, 7.94]
        """
        return optimum.extreme(self._allowing(misfit), -1, level, hold, self._seed)

    def sensitivity(
        self, level: float = 0.95, *, misfit: bool | None = None, uncertain: Any = None
    ) -> pd.DataFrame:
        """Which inputs matter: Sobol's shares of the response's variance over the region.

        Each input is taken as uniform over its range or its levels, and independent of the
        others. It warns where the runs' inputs move together, as the indices then mislead.

        Parameters
        ----------
        level, misfit
            As for `band`.
        uncertain : dict or data frame, optional
            Distributions, as for `propagate`, of the inputs that are not to be uniform.

        Returns
        -------
        data frame
            A row for each input. `main` is the share that it explains alone, and `total` the
            share with all its interactions. Their intervals are in `main_lower`, `main_upper`,
            `total_lower` and `total_upper`. `attrs["interactions"]` lists the leading pairs, each
            with `first`, `second`, `share`, `lower` and `upper`. `attrs["region"]` says what was
            sampled, and `attrs["warnings"]` keeps the warnings.

        Examples
        --------
        >>> x = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        >>> plane = mm.fit(mm.Experiment(x, x @ [1, 2]), "a*x1 + b*x2")
        >>> plane.sensitivity()["main"].round(2).tolist()
        [0.2, 0.8]
        """
        return sensitivity.sensitivity(self._allowing(misfit), level, self._seed, uncertain)

    def propagate(
        self, uncertain: Any, *, hold: Held | None = None, level: float = 0.95
    ) -> propagation.Propagation:
        """The distribution of the mean response when inputs are uncertain, and what makes it wide.

        It warns if the distributions reach outside the region, and refuses if they mostly do.

        Parameters
        ----------
        uncertain : dict or data frame
            By input: a frozen distribution of SciPy, a text such as ``"normal(0.7, 0.05)"``, a
            sample, or a dict of chances by label. The columns of a data frame are a joint sample.
        hold : mapping, optional
            The values of all the other inputs.
        level : float
            The confidence of the intervals.

        Returns
        -------
        Propagation

        Examples
        --------
        >>> line = mm.fit(mm.Experiment([1, 2, 3, 4], [2.1, 3.9, 6.1, 7.9]), "linear")
        >>> line.propagate({"x": "normal(2.5, 0.25)"}).table.loc["sd", "estimate"].round(2).item()
        0.49
        """
        return propagation.propagate(self.predictor, uncertain, hold, level)
