"""Cases and findings, as plain data. Nothing here imports Firedrake, so bad input fails at once."""
