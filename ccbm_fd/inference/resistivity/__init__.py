"""The contact resistivity, for outlines that are known."""
