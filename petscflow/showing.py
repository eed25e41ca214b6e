"""What lets an object show itself in a notebook."""

from typing import Any


class Shown:
    def _repr_html_(self: Any) -> str:
        from petscflow.viz.notebook import as_html

        return as_html(self)
