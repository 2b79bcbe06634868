"""The command that shows the catalogue."""

from typing import Annotated, Any

from metamodel.cli import terminal
from metamodel.cli.options import AsJson, Text, argument, flag
from metamodel.support.formatting import counted


def curves(
    name: Annotated[Text, argument("NAME", "One curve to describe.")] = None,
    family: Annotated[Text, flag("NAME", "Only this family.")] = None,
    inputs: Annotated[
        int | None, flag("COUNT", "Curves for this many inputs. 1 by default.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the catalogue, or describe one curve.

    Example: metamodel curves --family sigmoid
    """
    from curves import catalogue, get

    found = (get(name, inputs),) if name else catalogue(1 if inputs is None else inputs, family)
    if as_json:
        keys = ("name", "family", "formula", "inputs", "parameters", "domain", "description")
        terminal.show({"curves": [{key: getattr(c, key) for key in keys} for c in found]})
    else:
        terminal.show(_in_full(found[0]) if name else _by_family(found))


def _in_full(curve: Any) -> str:
    from curves.curve import DOMAINS

    positive = f" ({', '.join(curve.positive)} above zero)" if curve.positive else ""
    lines = [
        f"{curve.name}: y = {curve.formula}",
        curve.description,
        f"Family: {curve.family}",
        f"Parameters: {', '.join(curve.parameters)}{positive}",
        f"Defined for: {DOMAINS[curve.domain]}",
        f"The same curves as: {curve.same_as}" if curve.same_as else "",
    ]
    return "\n".join(filter(None, lines))


def _by_family(found: tuple[Any, ...]) -> str:
    if not found:
        return "That family has no curve for this number of inputs. See --inputs."
    width = max(len(curve.name) for curve in found)
    lines = []
    for family in dict.fromkeys(curve.family for curve in found):
        members = [curve for curve in found if curve.family == family]
        lines += [family, *(f"  {curve.name:{width}}  {curve.formula}" for curve in members), ""]
    closing = f"{counted(len(found), 'curve')}. `metamodel curves NAME` describes one."
    return "\n".join([*lines, closing])
