"""What models of a curve share whose log prices are linear in Gaussian factors."""
