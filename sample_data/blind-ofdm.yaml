# An OFDM signal with no pilots: the waveform of configs/blind-ofdm.yaml, at an SNR of 25 dB.
#   cfotool simulate sample_data/blind-ofdm.yaml -o out/blind
seed: 1
duration_s: 0.02
receiver:
  sample_rate_hz: 1.92e6   # which makes the subcarriers 30 kHz apart
  center_frequency_hz: 2400e6
  noise_db: -80            # in 30 kHz
ofdm:
  - waveform: {fft_size: 64, prefix_samples: 11, used_carriers: 0..39}
    constellation: qpsk
    rsrp_db: -53           # of each of the 40 carriers
    cfo_hz: -41000
    taps: 10
    start_sample: 1237
