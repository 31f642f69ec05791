"""Templates and plots as markup. The same input gives the same bytes, and names stay text."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prodform import __version__

BLUE, AMBER, RED, GREY = "#2563a8", "#b86e00", "#b3261e", "#8a94a0"

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "prodform",
    "text.parse_math": False,
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_TAG = re.compile(r"<[^>]*>")
_IDENTIFIER = re.compile(r' id="|href="#|url\(#')


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("prodform._report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,}".format
    return environment.get_template(template).render(version=__version__, **values)


def plot(key: str, label: str, size: tuple[float, float], draw: Callable[[Axes], None]) -> Markup:
    """Inline SVG. `key` is unique in the page, and `label` is what a screen reader says."""
    text = io.StringIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, so a glyph that matplotlib's own font lacks does no harm.
        warnings.simplefilter("ignore")
        figure = Figure(size, layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(text, format="svg", transparent=True, metadata=_NO_METADATA)
    svg = text.getvalue().partition("<svg")[2]
    svg = _TAG.sub(lambda tag: _IDENTIFIER.sub(rf"\g<0>{key}-", tag[0]), svg)
    return Markup(f'<svg role="img" aria-label="{escape(label)}"{svg}')


def shortened(name: str, most: int = 20) -> str:
    """A name that fits in a plot. Its end stays, since that is where names tend to differ."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= most else f"{name[: most - 8]}…{name[-7:]}"
