"""HTML templates and links."""

from functools import cache
from html import escape
from importlib.resources import files
from string import Template


def fragment(name: str, /, **fields: object) -> str:
    """Fill in the file NAME.html. The fields are markup, so their text must be escaped already."""
    return _template(name).substitute(fields)


def link(target: str, text: str = "") -> str:
    """A link to an experiment or a claim on the page."""
    return f'<a href="#{target}">{escape(text or target)}</a>'


@cache
def _template(name: str) -> Template:
    return Template(files(__package__).joinpath(f"{name}.html").read_text("utf-8"))
