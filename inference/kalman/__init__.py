"""Linear Gaussian state-space models: filter, smoother, path sampler and likelihood."""
