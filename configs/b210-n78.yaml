# A B210 on its own oscillator in a mid-band TDD network: n77, n78 or n79.
detect:
  scs_hz: 30 kHz
  # 2 ppm at 5 GHz is 10 kHz, and a drone adds a few hundred hertz.
  max_cfo_hz: 12 kHz
map:
  # Beams of these bands are narrow.
  grid_m: 5
