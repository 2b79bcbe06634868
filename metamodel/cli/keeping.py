"""Saving the formula and the surface that a comparison found."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from curves.errors import InputError
from metamodel.cli import terminal
from metamodel.cli.options import Text, flag


@dataclass
class SaveFlags:
    save: Annotated[Text, flag("PATH", "Keep the best formula as JSON, for predict.")] = None
    save_surface: Annotated[
        Text, flag("PATH", "Keep the surface, the most accurate metamodel, as JSON.")
    ] = None

    @property
    def _paths(self) -> dict[str, str]:
        """By the attribute of a ranking that is saved there."""
        asked = {"best": self.save, "surface": self.save_surface}
        return {part: path for part, path in asked.items() if path is not None}

    def check(self, inputs: list[Any], output: str | Path | None) -> None:
        _check(list(map(Path, self._paths.values())), inputs, output)

    def keep(self, result: Any, inputs: list[Any], output: str | Path | None) -> None:
        """A study of several analyses has a file for each, with its label in the name."""
        analyses = getattr(result, "analyses", None)
        rankings = [each.ranking for each in analyses] if analyses else [result]
        tags = _tags(analyses) if analyses and len(analyses) > 1 else [""]
        files = [
            (Path(path).with_stem(Path(path).stem + tag), ranking, part)
            for part, path in self._paths.items()
            for tag, ranking in zip(tags, rankings, strict=True)
        ]
        _check([path for path, _, _ in files], inputs, output)
        for path, ranking, part in files:
            terminal.tell("Saved", [str(getattr(ranking, part).save(path))])


def _check(paths: list[Path], inputs: list[Any], output: str | Path | None) -> None:
    from metamodel.reporting.writers.export import check_target

    taken = [] if output is None else [Path(output).resolve()]
    for path in paths:
        check_target(path, inputs)
        if path.resolve() in taken:
            raise InputError(f"Two outputs would both be written to {path}. Give each its own.")
        taken.append(path.resolve())


def _tags(analyses: Any) -> list[str]:
    """Such as "-wait-2". Labels that are the same but for case or symbols are numbered."""
    words = [" ".join(filter(None, [each.response, each.group])) for each in analyses]
    tags = [re.sub(r"[^\w.]+", "-", f"-{text}")[:80].rstrip("-") for text in words]
    if len({tag.casefold() for tag in tags}) == len(tags):
        return tags
    return [f"-{place}{tag}" for place, tag in enumerate(tags, 1)]
