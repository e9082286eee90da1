"""Filling a report's template. All of the user's text is escaped."""

import base64
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import jinja2
from matplotlib.axes import Axes

from hbest.base import core
from hbest.base.forks import spread
from hbest.output.style import to_png
from hbest.output.wording import number, sentence, unit_text

#: A caption, and what draws its figure.
Figure: TypeAlias = tuple[str, Callable[[], Axes]]


def embedded(
    figures: Sequence[Figure], beside: Callable[[], None] | None = None
) -> Iterator[tuple[str, str]]:
    """Each caption, with its figure as the source of an image. ``beside`` is other work that may
    be done at the same time. Any workers go on drawing after this returns."""

    def drawn(draw: Callable[[], Axes | None]) -> str:
        ax = draw()
        return (
            "" if ax is None else "data:image/png;base64," + base64.b64encode(to_png(ax)).decode()
        )

    images = spread(drawn, [beside or (lambda: None), *(draw for _, draw in figures)])
    next(images)
    return zip([caption for caption, _ in figures], images, strict=True)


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
    environment.filters.update(number=number, unit=unit_text, duration=duration, sentence=sentence)
    environment.globals.update(version=core.__version__, least_lined=core.LEAST_LINED_BASIS)
    return environment.get_template(template).render(**values)
