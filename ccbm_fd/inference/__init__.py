"""The inverse problem, and all that solves it."""
