"""What lets an object show itself in a notebook."""

from collections.abc import Callable
from typing import Any, ClassVar


class Shown:
    _as_html: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Shown._as_html(self)


def show_with(as_html: Callable[[Any], str]) -> None:
    """The top of the package hands this down, so that results need not import the pictures of them."""
    Shown._as_html = as_html  # noqa: SLF001
