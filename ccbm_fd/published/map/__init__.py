"""The statistical map: a Monte Carlo test of the topological gradient."""
