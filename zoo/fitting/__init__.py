"""From a program to a density, and from a density to draws."""
