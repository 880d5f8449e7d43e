"""Where the contacts are: topological indicators, sinks and discs."""
