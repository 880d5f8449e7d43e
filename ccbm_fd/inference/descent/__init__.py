"""`--method descent`: any functional, over the outlines and their number."""
