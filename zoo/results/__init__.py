"""`Fit` and `Estimate`, and what follows from draws."""
