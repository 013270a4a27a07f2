"""Posteriors: the priors, the sampler and its result."""
