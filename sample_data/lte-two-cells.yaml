# Two synchronised LTE cells as an RTL-SDR hears them. PCI 304 lies 20 dB under PCI 100 and
# shares its PSS and its CRS subcarriers, so it takes cancellation to find.
#   cfotool simulate sample_data/lte-two-cells.yaml -o lte
#   cfotool run lte.sigmf-meta --rat lte -o lte.h5
duration_s: 0.5
receiver:
  sample_rate_hz: 1.92e6
  center_frequency_hz: 1815e6
  clock_error_ppm: 6
  noise_db: -72
lte:
  - {pci: 100, rsrp_db: -40, sfn: 200, traffic: 0.1, echo_db: -10}
  - {pci: 304, rsrp_db: -60, sfn: 200, traffic: 0.5, echo_db: -10, delay_s: 1e-6, doppler_hz: 80}
