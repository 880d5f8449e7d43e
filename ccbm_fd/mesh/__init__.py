"""Triangulations, the deformable mesh, and the minima of fields on them."""
