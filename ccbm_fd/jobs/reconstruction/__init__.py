"""The two methods of `reconstruct`, on a scaled case."""
