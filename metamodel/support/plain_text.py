"""Blocks of a document as plain text, for the terminal and for printing results."""

from collections.abc import Iterable, Sequence

from metamodel.support import document as doc
from metamodel.support.line_breaks import broken_by_term

_WIDTH = 92
# Numbers can be copied from here into a program.
_TYPED = str.maketrans({"−": "-", "–": "-", "∞": "inf", "\N{NO-BREAK SPACE}": " "})


def plain(blocks: Iterable[doc.Block], gap: str = "\n") -> str:
    """Figures, and what is folded away, are left to the pages."""
    return gap.join(text for block in blocks if (text := "\n".join(filter(None, _lines(block)))))


def _lines(block: doc.Block) -> Sequence[str]:
    match block:
        case doc.Section(title, blocks):
            return [title, plain(blocks)]
        case doc.Answer(status, headline, body, lines):
            named = [f"{name}: {f'{own.word}. ' if own else ''}{text}" for name, text, own in lines]
            word = str(status).capitalize()
            return [f"{word}. " * (word not in headline) + headline, plain(body), *named]
        case doc.Paragraph(text):
            return [text]
        case doc.Bullets(items, title):
            return [f"{title}: {item}" if title else item for item in items]
        case doc.Facts(items):
            return [f"{name}: {value.translate(_TYPED)}" for name, value in items]
        case doc.Formula(_, text, _, note):
            return [*broken_by_term(text, _WIDTH), note]
        case doc.Question(name, _, status, figures, detail):
            return [f"{name}: {status.word}. {f'{figures}.' if figures else detail}"]
        case doc.Tabular(header, rows, caption, left):
            return [text_table(header, rows, left) if rows else "", caption]
    return []


def text_table(
    header: Sequence[str], rows: Iterable[Sequence[str | doc.Status]], left: int = 1
) -> str:
    """Aligned columns: the first `left` to the left, the rest to the right."""
    columns = []
    for place, cells in enumerate(zip(header, *rows, strict=True)):
        texts = [cell if isinstance(cell, str) else cell.word for cell in cells]
        if place >= left:
            texts[1:] = [text.translate(_TYPED) for text in texts[1:]]
        width = max(map(len, texts))
        columns.append([text.ljust(width) if place < left else text.rjust(width) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
