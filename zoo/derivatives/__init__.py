"""Options on log-normal futures prices, on arrays."""
