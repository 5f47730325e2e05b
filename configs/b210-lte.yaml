# A B210 on its own oscillator, tuned to the centre of an LTE carrier.
detect:
  rat: lte
  # 2 ppm at 3.8 GHz is 7.6 kHz.
  max_cfo_hz: 10 kHz
estimate:
  method: cp-crs
