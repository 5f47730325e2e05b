# Short snapshots of two cells, to see how time and memory grow with their number.
duration_s: 120
receiver:
  sample_rate_hz: 7.68 MHz
  center_frequency_hz: 3600.48 MHz
  noise_db: -85
  clock_error_ppm: 0.8
snapshots: {length_s: 20 ms, interval_s: 3 s}
nr:
  - {pci: 101, rsrp_db: -50, beams: [0, 1], echo_db: -12}
  - {pci: 348, rsrp_db: -65, beams: [0, 1], delay_s: 3.4 us, doppler_hz: -95, echo_db: -12}
