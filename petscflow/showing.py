"""What lets an object show itself in a notebook."""

import importlib
from typing import Any


class Shown:
    def _repr_html_(self: Any) -> str:
        # By name, as the package's public names are: it is the notebook that asks for a picture, not we.
        return importlib.import_module("petscflow.viz.notebook").as_html(self)
