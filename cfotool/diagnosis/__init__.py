"""Checking what a capture's labels say against what its signal shows."""
