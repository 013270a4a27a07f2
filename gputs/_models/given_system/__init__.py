"""A state-space model whose matrices are a user's function of its parameters."""
