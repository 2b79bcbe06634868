"""Categories in formulas. The text compares an input with a label, and the numbers with its code.

A label's code is its place among the labels of its input.
"""

import re
from collections.abc import Mapping, Sequence

from curves.errors import InputError, suggestion
from curves.expression import Node, label, node, number, rewritten

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")

Labels = Mapping[str, Sequence[str]]

# A true/false input is worth 1 or 0, so unlike other categories it may stand in arithmetic.
SWITCH = ("false", "true")
TRUTH = {"true": 1.0, "false": 0.0}


def compared(part: Node, names: Labels) -> tuple[Node, Node] | None:
    """The input and the constant, if the part tests one of these inputs for equality with one."""
    if part.op in ("==", "!="):
        for name, other in (part.args, part.args[::-1]):
            if name.op == "name" and name.value in names and other.op in ("number", "label"):
                return name, other
    return None


def with_codes(root: Node, labels: Labels) -> Node:
    """A label that the input lacks gets a code that no run has."""

    def coded(part: Node) -> Node:
        if (found := compared(part, labels)) and found[1].op == "label":
            known, text = labels[found[0].value], found[1].value
            return node(part.op, found[0], number(known.index(text) if text in known else -1))
        return part

    return rewritten(root, coded) if labels else root


def with_labels(root: Node, labels: Labels) -> Node:
    """The reverse of `with_codes`."""

    def labelled(part: Node) -> Node:
        if (found := compared(part, labels)) and found[1].op == "number":
            known, code = labels[found[0].value], found[1].value
            if code in range(len(known)):
                return node(part.op, found[0], label(known[int(code)]))
        return part

    return rewritten(root, labelled) if labels else root


def as_user_meant(root: Node, labels: Labels, columns: Mapping[str, str]) -> Node:
    """With each label checked and spelt as the data spell it. A number here is itself a label.

    `columns` are the data's names for the inputs.
    """

    def as_number(arg: Node) -> Node:
        return node("==", arg, label("true")) if arg.op == "name" and arg.value in labels else arg

    def checked(part: Node) -> Node:
        if found := compared(part, labels):
            name, other = found
            text = _known(other, labels[name.value], columns[name.value])
            return node(part.op, name, label(text))
        for arg in part.args:
            if arg.op == "label":
                (owner,) = part.names
                raise InputError(
                    f"The formula compares {owner} with {arg.value!r}, but {owner} is no "
                    f"category.{suggestion(owner, labels)} The categories are: "
                    f"{', '.join(columns[each] for each in labels) or 'none'}."
                )
            if arg.op == "name" and tuple(labels.get(arg.value, SWITCH)) != SWITCH:
                example = f'{arg.value} == "{labels[arg.value][0]}"'
                raise InputError(
                    f"{columns[arg.value]} is a category, so a formula can only compare it with a "
                    f"label in quotes, as in ({example}). To give a parameter a value for each "
                    "level, name it in per_level (--per-level)."
                )
        if part.op in ("==", "!=") and not part.names.isdisjoint(labels):
            for arg in part.args:
                if arg.op == "name" and arg.value.lower() in SWITCH:
                    raise InputError(f'Write the label in quotes, as in "{arg.value.lower()}".')
        return node(part.op, *map(as_number, part.args))

    return rewritten(root, checked)


def _known(constant: Node, known: Sequence[str], column: str) -> str:
    text = constant.value if constant.op == "label" else f"{constant.value:.15g}"
    if tuple(known) == SWITCH:
        text = {"0": "false", "1": "true"}.get(text, text.lower())
    if text not in known and constant.op == "number":  # The label may be typed 01 or 1.0.
        same = [each for each in known if NUMBER.fullmatch(each) and float(each) == constant.value]
        text = same[0] if len(same) == 1 else text
    if text not in known:
        raise InputError(
            f"{text!r} is not a level of {column}.{suggestion(text, known)} "
            f"Its levels are {', '.join(map(repr, known))}."
        )
    return text
