"""Dynamic factors."""
