# An OFDM signal with no known pilots: the waveform of Qasaymeh's paper. See docs/blind.md.
#   cfotool run CAPTURE -c configs/blind-ofdm.yaml -o results.h5
detect:
  rat: ofdm
ofdm:
  fft_size: 64            # samples, at the capture's rate
  prefix_samples: 11
  used_carriers: 0..39    # 0 is the centre frequency; 802.11a would be -26..-1, 1..26
  symbols_per_block: 10   # the paper's K; each block gets one CFO
estimate:
  method: fnn             # or posterior, cp, null-carrier, esprit, pm-music, rrqr
