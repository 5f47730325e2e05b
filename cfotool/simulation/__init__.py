"""Simulated scenes, and the Monte Carlo experiments."""
