"""The equation of the sheet, and the model that solves and differentiates it."""
