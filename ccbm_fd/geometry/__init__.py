"""Sheets, outlines and their models. Nothing here imports Firedrake."""
