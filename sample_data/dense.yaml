# Twelve synchronised cells with eight beams each, over 25 dB, up to 10 us apart.
duration_s: 0.2
receiver:
  sample_rate_hz: 30.72 MHz
  center_frequency_hz: 3604.8 MHz
  noise_db: -90
  clock_error_ppm: -1.3
nr:
  - {pci: 807, rsrp_db: -50, delay_s: 4.1 us, doppler_hz: 137, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-1, -1, -3, -1, -8, 0, -7, -6]}
  - {pci: 22, rsrp_db: -52, delay_s: 2.9 us, doppler_hz: -56, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-6, -4, -6, -6, -6, 0, -9, -5]}
  - {pci: 54, rsrp_db: -55, delay_s: 9.0 us, doppler_hz: -110, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-8, -1, 0, -3, -6, -1, -8, -3]}
  - {pci: 516, rsrp_db: -57, delay_s: 5.2 us, doppler_hz: -66, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-8, -8, -3, 0, -7, -7, -7, 0]}
  - {pci: 279, rsrp_db: -59, delay_s: 1.7 us, doppler_hz: -74, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-3, -8, -1, -4, -2, -1, -7, 0]}
  - {pci: 386, rsrp_db: -61, delay_s: 3.4 us, doppler_hz: -142, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-1, -5, -4, -3, 0, -6, -6, -1]}
  - {pci: 286, rsrp_db: -64, delay_s: 9.4 us, doppler_hz: -195, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-5, -3, -3, 0, -3, -7, 0, -5]}
  - {pci: 984, rsrp_db: -66, delay_s: 4.2 us, doppler_hz: -116, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-8, 0, -8, -8, -4, -3, -9, -9]}
  - {pci: 668, rsrp_db: -68, delay_s: 6.9 us, doppler_hz: 69, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-8, -1, -4, -5, -1, -2, -6, 0]}
  - {pci: 803, rsrp_db: -70, delay_s: 7.0 us, doppler_hz: 136, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-5, -3, -8, -1, -2, -5, -5, 0]}
  - {pci: 469, rsrp_db: -73, delay_s: 8.0 us, doppler_hz: -44, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-6, -9, -3, -3, -7, 0, -1, -1]}
  - {pci: 632, rsrp_db: -75, delay_s: 9.9 us, doppler_hz: 46, echo_db: -12,
     ssb_frequency_hz: 3600.48 MHz, beam_levels_db: [-8, -3, 0, -7, -1, -6, -1, -9]}
