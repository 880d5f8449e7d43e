"""Meshes, the edge of the sheet, linear solvers and MPI helpers."""
