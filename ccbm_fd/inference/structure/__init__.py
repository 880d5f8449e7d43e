"""R_s and rho_c from the few resistances of a test structure."""
