# The first look at a band: 56 MS/s below 3 GHz, with two cells out of step somewhere in it.
duration_s: 1
receiver:
  sample_rate_hz: 56 MHz
  center_frequency_hz: 2140 MHz
  noise_db: -85
  clock_error_ppm: -1.1
nr:
  - {pci: 411, rsrp_db: -62, ssb_frequency_hz: 2155.25 MHz, pattern: A4, beams: [0], echo_db: -12}
  - {pci: 76, rsrp_db: -70, ssb_frequency_hz: 2155.25 MHz, pattern: A4, beams: [0], echo_db: -12,
     delay_s: 7.7 ms}
