"""Simulators and executors."""
