"""The theory: the observation model, the Wiener–Hopf equations, their solve and grid search."""
