"""Particle filters, and particle marginal Metropolis-Hastings."""
