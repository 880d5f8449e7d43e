"""Where the contacts are: topological gradients, minima, sinks and edge profiles."""
