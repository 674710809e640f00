"""Executors that a study file can name."""
