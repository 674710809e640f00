"""Exact mathematics of games, on arrays."""
