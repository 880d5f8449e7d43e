"""Cost functionals written in UFL: the extension point, and the built-in ones."""
