"""A document as one HTML file, with nothing to fetch and one script that never varies."""

import hashlib
import json
from base64 import b64encode
from functools import cache
from importlib.resources import files
from itertools import count
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from metamodel.reporting import drawing
from metamodel.reporting.writers.typesetting import typeset
from metamodel.support.document import Document, Figure, visible
from metamodel.support.files import strict
from metamodel.support.line_breaks import broken_by_term
from metamodel.version import __version__

_SCRIPTS = ("arithmetic.js", "predictor.js", "chart.js", "controls.js", "panel.js")
_INERT = str.maketrans({sign: f"\\u{ord(sign):04x}" for sign in "<>&"})


def _script() -> str:
    folder = files("metamodel.reporting.what_if")
    return "\n".join(['"use strict";', *((folder / name).read_text("utf-8") for name in _SCRIPTS)])


def _as_data(data: Any) -> Markup:
    """JSON that no name within it can end."""
    text = json.dumps(strict(data), separators=(",", ":"), allow_nan=False)
    return Markup(text.translate(_INERT))


def _address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"


def _image(figure: Figure, shape: str) -> str:
    size = {"wide": drawing.WIDE, "narrow": drawing.NARROW, "compact": drawing.COMPACT}[shape]
    return _address(drawing.render(lambda ax: figure.draw(ax=ax), size))


def _as_text(value: object) -> object:
    # Markup, which the template's own macros return, is a subclass and passes as it is.
    return visible(value) if isinstance(value, str) and not hasattr(value, "__html__") else value


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("metamodel.reporting.writers"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_as_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(address=_address, image=_image, typeset=typeset, as_data=_as_data)
    environment.filters.update(broken=broken_by_term, kind=lambda block: type(block).__name__)
    return environment.get_template("report.html")


def render(document: Document) -> str:
    script, panels = _script(), count(1)
    return _template().render(
        document=document,
        version=__version__,
        script=Markup(script),
        script_hash=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        next_panel=lambda: next(panels),
    )
