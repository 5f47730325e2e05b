# A cell 40 dB under the strongest of four synchronised neighbours, whose PSS it shares.
duration_s: 0.1
receiver:
  sample_rate_hz: 7.68 MHz
  center_frequency_hz: 3600.48 MHz
  noise_db: -96
  clock_error_ppm: 0.8
nr:
  - {pci: 101, rsrp_db: -40, beams: [0], delay_s: 1.1 us, doppler_hz: 140, echo_db: -12}
  - {pci: 348, rsrp_db: -43, beams: [0], delay_s: 3.4 us, doppler_hz: -95, echo_db: -12}
  - {pci: 562, rsrp_db: -46, beams: [0], delay_s: 5.0 us, doppler_hz: 60, echo_db: -12}
  - {pci: 915, rsrp_db: -50, beams: [0], delay_s: 2.2 us, doppler_hz: -30, echo_db: -12}
  - {pci: 770, rsrp_db: -80, beams: [0], delay_s: 6.8 us, doppler_hz: 20, echo_db: -12}
