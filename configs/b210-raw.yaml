# A raw file, which says nothing of itself, from
#   rx_samples_to_file --type short --rate 30.72e6 --freq 3619.2e6
# Change the numbers to yours. They override metadata, so do not use this file with SigMF.
capture:
  format: sc16
  sample_rate_hz: 30.72 MHz
  center_frequency_hz: 3619.2 MHz
track:
  # To use a flight log, say when the first sample was taken.
  # capture_start_utc: 2026-05-04T09:30:00Z
