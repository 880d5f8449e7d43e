"""What shape the contacts have: outline models, mesh motion and optimisers."""
