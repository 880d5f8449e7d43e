"""How sure a reconstruction is: intervals, and the probabilities of counts and points."""
