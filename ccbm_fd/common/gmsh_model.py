"""Gmsh, from its start to its end. Use it only in functions that `in_worker` calls."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def gmsh_model() -> Iterator[Any]:
    """The `gmsh` module, with an empty model and its default options."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        gmsh.finalize()
