# A B210 on its own oscillator in a 15 kHz network under 1 GHz: n8, n20, n28 or n71.
detect:
  scs_hz: 15 kHz
  # 2 ppm at 1 GHz is 2 kHz.
  max_cfo_hz: 4 kHz
cluster:
  # The Doppler shift drifts several times more slowly than at 3.5 GHz.
  block_s: 200 ms
map:
  grid_m: 20
