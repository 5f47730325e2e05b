# Three synchronised NR cells in 60 ms. The weakest lies 30 dB under the strongest and shares its
# PSS, so only `sic` finds it. The recording beside this file was made by
#   cfotool simulate sample_data/three-cells.yaml -o sample_data
duration_s: 60 ms
receiver:
  sample_rate_hz: 7.68 MHz
  center_frequency_hz: 3600.48 MHz
  noise_db: -85
  clock_error_ppm: 0.8
  spurs:
    - {offset_hz: 1.3 kHz, level_db: -50}
nr:
  - pci: 101
    rsrp_db: -45
    beams: [0, 1, 2, 3]
    beam_levels_db: [-6, 0, -3, -9]
    sfn: 412
    delay_s: 1.1 us
    doppler_hz: 140
    echo_db: -12
  - pci: 348
    rsrp_db: -55
    beams: [0, 1, 2, 3]
    beam_levels_db: [0, -4, -8, -2]
    sfn: 412
    delay_s: 3.4 us
    doppler_hz: -95
    echo_db: -12
  - pci: 770
    rsrp_db: -75
    beams: [1, 2]
    sfn: 412
    delay_s: 6.8 us
    doppler_hz: 20
    echo_db: -12
