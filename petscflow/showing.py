"""The hook by which an object shows itself in a notebook."""

from collections.abc import Callable
from typing import Any, ClassVar


class Shown:
    _as_html: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Shown._as_html(self)


def show_with(as_html: Callable[[Any], str]) -> None:
    """Set the HTML renderer. The top of the package calls this, so that results need not import `viz`."""
    Shown._as_html = as_html  # noqa: SLF001
