"""Cases, tables and results. Nothing here imports Firedrake, so bad input fails at once."""
