"""The posterior over layouts of any count, by sequential Monte Carlo on a model without a mesh."""
