"""Filling a report's template. All of the user's text is escaped."""

import base64
from typing import Any

import jinja2
from matplotlib.axes import Axes

from hbest.base import core
from hbest.output.findings import number, unit_text
from hbest.output.style import to_png


def embedded(ax: Axes) -> str:
    """A figure as the source of an image."""
    return "data:image/png;base64," + base64.b64encode(to_png(ax)).decode()


def duration(seconds: float) -> str:
    """A length of time in a unit that suits it."""
    size, name = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 180 else (1, "s")
    return f"{seconds / size:.3g} {name}"


def fill(template: str, **values: Any) -> str:
    """The page that one of ``templates/`` makes of ``values``."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hbest.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(number=number, unit=unit_text, duration=duration)
    return environment.get_template(template).render(version=core.__version__, **values)
