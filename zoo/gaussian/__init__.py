"""Parts shared by the curve models in which log prices are linear in Gaussian factors."""
