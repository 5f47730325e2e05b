"""Tracks, geodesy, grids and site location."""
