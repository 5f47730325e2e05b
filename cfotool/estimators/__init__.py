"""CFO and Doppler estimators: arrays in, estimate out."""
