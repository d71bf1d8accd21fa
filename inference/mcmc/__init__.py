"""Markov chains that advance in compiled blocks, and the samplers that move them."""
