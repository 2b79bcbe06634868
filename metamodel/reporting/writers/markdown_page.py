"""A document as Markdown, with its figures in a folder beside it."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from curves.errors import InputError
from metamodel.reporting import drawing
from metamodel.reporting.writers.typesetting import in_rows
from metamodel.support import document as doc
from metamodel.support.files import write_atomically
from metamodel.support.line_breaks import broken_by_term

_WIDTH = 88
# An underscore within a word is no emphasis, and column names are full of them.
_MARKUP = re.compile(r"[\\`*\[\]>|$~&#]|<(?![ \d])|(?<![^\W_])_|_(?![^\W_])|^[-+]|(?<=\d)[.)](?= )")
_FIGURE_FILE = re.compile(r"/([a-z-]+-[0-9a-f]{10}\.svg)\)$", re.MULTILINE)


def write(document: doc.Document, path: Path) -> Path:
    """Figures are named by their content, so an old report stays whole until the new one lands."""
    folder = path.with_name(f"{path.stem}_figures")
    writer = _MarkdownWriter(folder.name)
    opening = [f"# {_text(document.title)}", _text(document.subtitle)]
    body = writer.blocks([*document.opening, *document.sections], 2)
    old: set[str] = set()
    with suppress(OSError):
        if path.is_file():
            old = set(_FIGURE_FILE.findall(path.read_text("utf-8", "replace")))
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    for name, content in writer.figures.items():
        write_atomically(folder / name, content)
    write_atomically(path, "\n\n".join([*opening, body]) + "\n")
    for name in old - writer.figures.keys():
        with suppress(OSError):
            (folder / name).unlink()
    return path


def _text(cell: str | doc.Status) -> str:
    if isinstance(cell, doc.Status):
        return f"{cell.sign} {cell}"
    return _MARKUP.sub(lambda found: f"\\{found[0]}", doc.visible(cell).strip())


def _fenced(language: str, *lines: str) -> str:
    text = "\n".join(map(doc.visible, lines))
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text}\n{fence}"


def _list(lines: Iterable[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)


def _table(table: doc.Tabular) -> str:
    rule = ["---" if place < table.left else "--:" for place in range(len(table.header))]
    rows = [list(map(_text, table.header)), rule, *(list(map(_text, row)) for row in table.rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


class _MarkdownWriter:
    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.figures: dict[str, bytes] = {}

    def blocks(self, blocks: Sequence[doc.Block], level: int) -> str:
        return "\n\n".join(text for block in blocks for text in self._block(block, level) if text)

    def _block(self, block: doc.Block, level: int) -> list[str]:
        match block:
            case doc.Section(title, blocks) | doc.Folded(title, blocks):
                return [f"{'#' * level} {_text(title)}", self.blocks(blocks, level + 1)]
            case doc.Answer(status, headline, body, lines):
                texts = [
                    f"**{_text(name)}:** {f'{_text(own)}. ' if own else ''}{_text(words)}"
                    for name, words, own in lines
                ]
                opening = f"**{_text(status)}: {_text(headline)}**"
                return [opening, self.blocks(body, level), _list(texts)]
            case doc.WhatIf():
                return [self.blocks(block.still, level)]
            case doc.Paragraph(text):
                return [_text(text)]
            case doc.Bullets(items, title):
                return [title and f"**{_text(title)}**", _list(map(_text, items))]
            case doc.Facts(facts):
                return [_list(f"**{_text(name)}:** {_text(value)}" for name, value in facts)]
            case doc.Formula(label, text, latex, note):
                shown = _fenced("text", *broken_by_term(text, _WIDTH))
                if latex:
                    shown = _fenced("math", *in_rows(latex))
                named = _text(label) + (f": {_text(block.status)}" if block.status else "")
                return [named, shown, _text(note)]
            case doc.Code(label, text, more):
                return [_text(label), _fenced("text", text, *more)]
            case doc.Tabular():
                return [_table(block) if block.rows else "", _text(block.caption)]
            case doc.Question(name, question, status, figures, detail):
                answer = " ".join(map(_text, filter(None, [figures and f"{figures}.", detail])))
                return [f"**{_text(name)}: {_text(status)}.** *{_text(question)}* {answer}"]
            case doc.Figures(figures):
                return [self._figure(figure) for figure in figures]

    def _figure(self, figure: doc.Figure) -> str:
        content = drawing.render(lambda ax: figure.draw(ax=ax), drawing.MEDIUM)
        name = f"{figure.name}-{hashlib.sha256(content).hexdigest()[:10]}.svg"
        self.figures[name] = content
        caption = _text(figure.caption)
        return f"![{caption}]({quote(self.folder)}/{name})\n\n*{caption}*"
