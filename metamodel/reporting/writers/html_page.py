"""A document as one HTML file, with no script and nothing to fetch."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader, StrictUndefined

from metamodel.reporting import drawing
from metamodel.reporting.document import Document, Figure, visible
from metamodel.reporting.writers.typesetting import typeset
from metamodel.version import __version__


def _address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"


def _image(figure: Figure, wide: bool) -> str:
    size = drawing.WIDE if wide else drawing.NARROW
    return _address(drawing.render(lambda ax: figure.draw(ax=ax), size))


def _as_text(value: object) -> object:
    # Markup, which the template's own macros return, is a subclass and passes as it is.
    return visible(value) if isinstance(value, str) and not hasattr(value, "__html__") else value


def render(document: Document) -> str:
    environment = Environment(
        loader=PackageLoader("metamodel.reporting.writers"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_as_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        address=_address, image=_image, typeset=typeset, kind=lambda block: type(block).__name__
    )
    return environment.get_template("report.html").render(document=document, version=__version__)
