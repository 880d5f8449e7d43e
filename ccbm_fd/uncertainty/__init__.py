"""How sure a result is: the statistical map, intervals and tests of the fit."""
