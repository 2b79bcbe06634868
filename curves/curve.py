"""A curve: one formula, and what a person should know about it."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from curves import notation
from curves.black_box import FunctionModel
from curves.errors import InputError
from curves.expression import Node, names_in_order, node, number, substitute, symbol
from curves.labels import with_codes, with_labels
from curves.latex import in_ascii
from curves.model import Model, formula_model
from curves.operations import Array
from curves.parser import parse

DOMAINS = {"any": "any x", "nonnegative": "x ≥ 0", "positive": "x > 0"}
# The families whose formulas are written for some runs, in those runs' own names.
_BUILT_FROM_RUNS = ("grown", "law")
# After the name of a catalogue curve, this adds an effect for each label of the categories.
SHIFTED = "_shifted"


def generic_inputs(count: int) -> tuple[str, ...]:
    return ("x",) if count == 1 else tuple(f"x{j + 1}" for j in range(count))


class _Assumed(tuple[str, ...]):
    """Inputs that nobody stated, so that the data's column names may yet take their place."""


@dataclass(frozen=True, repr=False, eq=False)
class Curve:
    """A formula in inputs and parameters.

    Parameters
    ----------
    formula : str
        Such as ``"a + b*exp(-c*x)"``. It is parsed, and never executed.
    name : str, optional
        What tables call the curve. The formula itself by default.
    family : str, default "custom"
        The group that the curve is listed under.
    description : str, optional
        A sentence on its shape.
    domain : {"any", "nonnegative", "positive"}
        The inputs for which it is defined.
    inputs : sequence of str, optional
        The names that stand for the data's inputs, in their order. By default these are ``x``,
        or ``x1``, ``x2``, ..., or the column names of the data that the curve is fitted to.
    parameters : sequence of str, optional
        All the other names, in the order wanted. By default, in order of first appearance.
    positive : sequence of str, optional
        The parameters that are kept above zero.
    same_as : str, optional
        The catalogue curve that holds the same functions under other parameters.
    computed_as : str, optional
        An equal formula to compute with, where `formula` would be 0/0 or overflow.
    labels : sequence of sequence of str, optional
        By input, its labels if it is a category. Fitting fills them in. A call of the curve takes
        a category as the place of its label: 0, 1, ...

    Attributes
    ----------
    latex : str
        The typeset formula.
    has_formula : bool
        False for a Python function that could not be read as a formula.
    user_defined : bool
        Whether the curve is the user's own, and not the toolkit's.
    is_straight : bool
        Whether it is the catalogue's straight line or plane.

    Examples
    --------
    >>> from curves import Curve
    >>> decay = Curve("a + b*exp(-c*x)", name="decay", positive=["c"])
    >>> decay.parameters
    ('a', 'b', 'c')
    >>> float(decay(0, a=1, b=2, c=0.5))
    3.0
    """

    formula: str
    _: KW_ONLY
    name: str = ""
    family: str = "custom"
    description: str = ""
    domain: str = "any"
    inputs: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    same_as: str = ""
    computed_as: str = ""
    labels: tuple[tuple[str, ...], ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise InputError(f"A formula must be text, not {type(self.formula).__name__}.")
        if self.domain not in DOMAINS:
            raise InputError(f"Unknown domain {self.domain!r}. Choose from: {', '.join(DOMAINS)}.")
        names = names_in_order(parse(self.formula)) if self.has_formula else list(self.parameters)
        inputs = _as_names(self.inputs) or _Assumed(_inputs_among(names))
        found = tuple(name for name in names if name not in inputs)
        parameters, positive = _as_names(self.parameters) or found, _as_names(self.positive)
        if sorted(parameters) != sorted(found) or not set(positive) <= set(found):
            raise InputError(f"The parameters of {self.formula!r} are: {', '.join(found)}.")
        if self.computed_as and parse(self.computed_as).names != set(names):
            raise InputError(f"computed_as must use the same names as {self.formula!r}.")
        if self.labels and len(self.labels) != len(inputs):
            raise InputError(f"labels needs an entry for each input: {', '.join(inputs)}.")
        settled = {
            "labels": tuple(map(tuple, self.labels)) if any(self.labels) else (),
            "name": self.name or self.formula.strip(),
            "inputs": inputs,
            "parameters": parameters,
            "positive": positive,
        }
        for key, value in settled.items():
            object.__setattr__(self, key, value)

    def _identity(self) -> tuple[object, ...]:
        return tuple(getattr(self, each.name) for each in fields(Curve))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Curve):
            return NotImplemented
        return self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.formula, self.name))

    def __repr__(self) -> str:
        named = "" if self.name == self.formula else f", name={self.name!r}"
        return f"Curve({self.formula!r}{named})"

    def __call__(self, x: ArrayLike, *values: float, **named: float) -> Array:
        """The curve at `x`.

        Parameters
        ----------
        x : array_like
            The inputs, with a column for each if there are several.
        *values, **named : float
            The parameters, in order or by name.

        Returns
        -------
        ndarray
            NaN where the curve is undefined.

        Examples
        --------
        >>> curves.Curve("a + b*x")([1, 2], 1, b=2).tolist()
        [3.0, 5.0]
        """
        given = dict(zip(self.parameters, values, strict=False)) | named
        if len(values) + len(named) != len(self.parameters) or set(given) != set(self.parameters):
            raise InputError(f"{self.name} takes the parameters {', '.join(self.parameters)}.")
        points = np.asarray(x, dtype=float)
        width = len(self.inputs)
        if width > 1 and points.shape[-1:] != (width,):
            raise InputError(f"{self.name} has {width} inputs, so x needs {width} columns.")
        theta = np.array([given[name] for name in self.parameters], dtype=float)
        with np.errstate(all="ignore"):
            result = self.model.value(points.reshape(-1, width).T, theta)
        return result.reshape(points.shape[:-1] if width > 1 else points.shape)

    @property
    def latex(self) -> str:
        """The typeset formula."""
        return in_ascii(notation.write(self.expression, "latex", labels=self.categories))

    @property
    def has_formula(self) -> bool:
        """False for a Python function that could not be read as a formula."""
        return True

    @property
    def user_defined(self) -> bool:
        """Whether the curve is the user's own, and not the toolkit's."""
        return self.family == "custom"

    @property
    def is_straight(self) -> bool:
        """Whether this is the catalogue's straight line or plane."""
        name = self.name.removesuffix(SHIFTED)
        return not self.user_defined and name in ("linear", "first_order")

    @property
    def is_shifted(self) -> bool:
        """Internal: whether this is a catalogue curve plus an effect for each label."""
        return not self.user_defined and self.name.endswith(SHIFTED)

    @property
    def is_logit(self) -> bool:
        """Internal: whether this is the catalogue's chance whose log odds are straight."""
        return not self.user_defined and self.name == "logit"

    @property
    def from_runs(self) -> bool:
        """Internal: whether its form, and not only its parameters, came from some runs."""
        return self.family in _BUILT_FROM_RUNS

    @property
    def is_law(self) -> bool:
        """Internal: whether the search for laws found it."""
        return self.family == "law"

    @property
    def is_short(self) -> bool:
        """Internal: whether it could be a law: not grown, with few parameters for its inputs."""
        most = 5 if len(self.inputs) == 1 else len(self.inputs) + 2
        return self.is_law or (not self.from_runs and len(self.parameters) <= most)

    @property
    def inputs_used(self) -> list[int]:
        """Internal: the places of the inputs that it depends on."""
        names = self.expression.names if self.has_formula else self.inputs
        return [j for j, name in enumerate(self.inputs) if name in names]

    @property
    def expression(self) -> Node:
        """Internal: the parsed formula, with codes for labels."""
        return with_codes(parse(self.formula), self.categories)

    @property
    def computed_expression(self) -> Node:
        """Internal: the same, in the form that is computed with."""
        return with_codes(parse(self.computed_as or self.formula), self.categories)

    @property
    def categories(self) -> dict[str, tuple[str, ...]]:
        """Internal: the labels of each input that is a category."""
        return {name: known for name, known in zip(self.inputs, self.labels, strict=False) if known}

    @cached_property
    def model(self) -> Model:
        """Internal: the curve as numbers, for the solver."""
        return formula_model(self.computed_expression, self.inputs, self.parameters)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CatalogueCurve(Curve):
    """A curve with what only the catalogue knows of it."""

    # Maps parameters to their standard form, where several give the same curve.
    standard: Callable[[Array], Array] | None = None
    # Whether the inputs stand for their distance from the middle of the data, in half ranges.
    centred: bool = False

    def _identity(self) -> tuple[object, ...]:
        return super()._identity() + ("centred",) * self.centred


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FunctionCurve(Curve):
    """A Python function that is known only by its values."""

    black_box: FunctionModel

    def _identity(self) -> tuple[object, ...]:
        return (*super()._identity(), self.black_box.function)

    @property
    def has_formula(self) -> bool:
        return False

    @property
    def expression(self) -> Node:
        raise InputError(
            f"The function {self.name} does more than arithmetic, so it has no formula to "
            "write out or save. Give the curve as a formula instead."
        )

    @cached_property
    def model(self) -> Model:
        return self.black_box


def standard_form(curve: Curve, theta: Array) -> Array:
    """The usual one among the parameter vectors that give the same curve."""
    return curve.standard(theta) if isinstance(curve, CatalogueCurve) and curve.standard else theta


def relabelled(curve: Curve, labels: tuple[tuple[str, ...], ...]) -> Curve:
    """For runs with these labels, by input. In a curve that has none yet, numbers are codes."""
    if labels == curve.labels or not any(labels):
        return curve
    curve = replace(curve, labels=labels)
    return with_parts(curve, lambda root: with_labels(root, curve.categories))


def with_parts(curve: Curve, change: Callable[[Node], Node]) -> Curve:
    """With its formulas changed. Text that needs no change stays as it was written."""

    def changed(text: str) -> str:
        if not text or (new := change(parse(text))) is parse(text):
            return text
        return notation.write(new)

    if not curve.has_formula:
        return curve
    return replace(curve, formula=changed(curve.formula), computed_as=changed(curve.computed_as))


def _as_names(names: str | Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        return tuple(names.split())
    return names if isinstance(names, tuple) else tuple(names)


def _inputs_among(names: Sequence[str]) -> tuple[str, ...]:
    numbered = [int(name[1:]) for name in names if re.fullmatch("x[1-9][0-9]?", name)]
    if "x" in names or not numbered:
        return ("x",)
    return tuple(f"x{j + 1}" for j in range(max(numbered)))


def takes_any_columns(curve: Curve) -> bool:
    return isinstance(curve.inputs, _Assumed)


def for_columns(
    curve: Curve, columns: Sequence[str], x: Array, categories: Collection[str] = ()
) -> Curve:
    """The curve with one input for each column of the data `x`, shaped (inputs, points)."""
    if takes_any_columns(curve):
        curve = _match_columns(curve, columns, categories)
    if len(curve.inputs) != len(columns):
        raise InputError(
            f"The curve {curve.name} has {len(curve.inputs)} input(s), but the data has "
            f"{len(columns)}: {', '.join(columns)}."
        )
    if not curve.parameters:
        raise InputError(f"The formula {curve.formula!r} has no parameter to fit.")
    if isinstance(curve, CatalogueCurve) and curve.centred:
        scaled = {name: _centred(name, row) for name, row in zip(curve.inputs, x, strict=True)}
        formula = notation.write(substitute(curve.expression, scaled, simplify=False))
        curve = replace(curve, formula=formula, centred=False)
    return curve


def _match_columns(curve: Curve, columns: Sequence[str], categories: Collection[str]) -> Curve:
    names = names_in_order(curve.expression)
    generic = generic_inputs(len(columns))
    inputs = []
    for place, column in enumerate(columns):
        # Where a formula says x, a name that a column shares is meant as a parameter.
        spellings = [generic[place], column, f"x{place + 1}"]
        if column in categories:
            spellings = [column, f"x{place + 1}"]
        elif len(columns) - len(categories) == 1:
            spellings = ["x", *spellings]
        spellings = [s for s in spellings if s == column or s not in columns]
        inputs.append(next((s for s in spellings if s in names), spellings[0]))
    parameters = [name for name in (*curve.parameters, *names) if name not in inputs]
    parameters = list(dict.fromkeys(parameters))
    unused = {c.casefold(): c for c, name in zip(columns, inputs, strict=True) if name not in names}
    for name in parameters:
        if name.casefold() in unused and name not in curve.inputs:
            raise InputError(
                f"The formula {curve.formula!r} uses no input {name}: "
                f"it is spelt {unused[name.casefold()]}."
            )
    stray = [name for name in parameters if name in curve.inputs]
    if stray or (len(parameters) == len(names) > 1):
        cause = f"uses {stray[0]}, which is no input here" if stray else "uses no input"
        written = ", ".join(notation.spell(column, "text") for column in columns)
        raise InputError(
            f"The formula {curve.formula!r} {cause}. Write {', '.join(generic)}"
            + (f" or {written}." if tuple(columns) != generic else ".")
        )
    return replace(curve, inputs=tuple(inputs), parameters=tuple(parameters))


def _centred(name: str, values: Array) -> Node:
    """(x − middle)/half range, both rounded to keep the formula short."""
    half = float(f"{np.ptp(values) / 2:.2g}") or 1.0
    middle = round(float(values.min() + values.max()) / 2, 1 - int(np.floor(np.log10(half))))
    shifted = node("-", symbol(name), number(middle)) if middle else symbol(name)
    return shifted if half == 1 else node("/", shifted, number(half))


def outside_domain(curve: Curve, x: Array) -> bool:
    lowest = x[[name not in curve.categories for name in curve.inputs]].min(initial=np.inf)
    return (curve.domain != "any" and lowest < 0) or (curve.domain == "positive" and lowest == 0)
