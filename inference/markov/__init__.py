"""Hidden Markov chains with any number of regimes."""
