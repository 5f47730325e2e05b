"""Chunks, workers, Dask, checkpoints and batches. Nothing here knows of radio."""
