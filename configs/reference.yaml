# Every setting, at its default. Copy the lines that you need, and give the file with -c.
# A key that is commented out is unset. Numbers may carry a unit: 30.72e6, 30.72 MHz, 50 ms.
# `make reference` writes this file from cfotool/settings/.

capture:
  # Sample format: ci16, cf32, cu8 and so on, or UHD's sc16, fc32, short, float.
  # format:
  # Sample rate. At least 1.
  # sample_rate_hz:
  # Frequency at the band's centre. At least 0.
  # center_frequency_hz:
  # Bytes to skip at a raw file's start. At least 0.
  # header_bytes:
  # Use this antenna alone, counted from 0. At least 0.
  # channel:
  # How many antennas a raw or SigMF file holds. At least 1, at most 16.
  # antennas:
  # How they lie in it: sample by sample, or one after the other as from rx_to_file.py. One of:
  # interleaved, consecutive.
  antenna_layout: interleaved
  # Which HDF5 dataset, MATLAB variable or archived recording, where there are several.
  # dataset:
  # Exchange I and Q, which mirrors the spectrum.
  swap_iq: false
  # Check SigMF's core:sha512, which reads the whole file.
  verify_checksum: false

detect:
  # The kind of signal. auto finds both NR and LTE. One of: nr, lte, auto, ofdm.
  rat: nr
  # Search this frequency alone: an SSB off the raster, or an LTE carrier off centre. With no centre
  # frequency, it is the offset from the centre.
  # ssb_frequency_hz:
  # Subcarrier spacing of the SSB. Unset, it is found. One of: 15000, 30000.
  # scs_hz:
  # Largest CFO to search for. At least 0, at most 200000.
  max_cfo_hz: 20000
  # Chance that one search reports a cell that is not there. At least 1e-15, at most 0.1.
  false_alarm_rate: 1e-06
  # Pause between searches for new cells, in detect and sic. At least 0.02, at most 60.
  search_interval_s: 0.9

ofdm:
  # Samples in a symbol's body, at the capture's rate. At least 8, at most 32768.
  fft_size: 64
  # Samples in the cyclic prefix. At least 1, at most 16384.
  prefix_samples: 11
  # Ranges of carriers that hold data, 0 being the centre frequency: -26..-1, 1..26.
  used_carriers: 0..39
  # Symbols from which one CFO is estimated. At least 1, at most 1000.
  symbols_per_block: 10

cluster:
  # Length of a block, over which a cell has one CFO. At least 0.005, at most 1.
  block_s: 0.1

estimate:
  # CFO estimator. NR: ml (default), cp. LTE: cp-crs (default), cp, crs, cp-sign. OFDM: cp
  # (default), posterior, fnn, null-carrier, esprit, pm-music, rrqr. One of: ml, cp, crs, cp-sign,
  # cp-crs, fnn, esprit, pm-music, rrqr, null-carrier, posterior.
  # method:
  # Model file for the fnn method. Unset, the shipped one.
  # model:
  # Power in dBm of a full-scale tone. Set, levels are in dBm and not dBFS. At least -200, at most
  # 200.
  # calibration_db:

sic:
  # Most cells to separate on one frequency at a time. At least 1, at most 256.
  max_cells: 64

track:
  # Flight log, or a folder of them. Unset, the capture's own positions.
  # log:
  # Further logs or folders, as --track repeated gives.
  more_logs: []
  # What the log's clock is ahead of the capture's; or auto, to find it from the CFO.
  clock_offset_s: 0
  # Time of the capture's first sample, such as 2026-05-04T09:30:00Z.
  # capture_start_utc:
  # Between fixes further apart than this, rows get no position. At least 0.01.
  max_gap_s: 5
  # How a CSV log's dates such as 01/02/2026 are read. One of: dmy, mdy.
  # date_order:
  # Columns of a CSV log with no header, such as time,lat,lon,alt; - skips one.
  # columns:

map:
  # Side of a grid square. At least 0.1, at most 10000.
  grid_m: 10
  # Thickness of an altitude layer. At least 0.5.
  layer_m: 20
  # Maps are blank further than this from the flight. At least 0, at most 100000.
  reach_m: 60
  # Give the layers' heights above the take-off point.
  above_takeoff: false
  # Altitude of the take-off point, as the log counts it. Unset, read from the log.
  # takeoff_altitude_m:
  # A cell this close to the best one is a strong interferer. At least 0.
  interferer_margin_db: 6
  # PNG maps: none, the overview, also one for each cell, or also one for each beam. One of: none,
  # overview, cells, beams.
  pictures: cells

doppler:
  # CSV of the cells' pci, latitude, longitude and altitude.
  # sites:
  # How fast the receiver usually climbs or sinks. At least 0.001, at most 100.
  climb_std_mps: 1
  # Usual frequency error of a transmitter. Single ones may be much further off. At least 1e-06, at
  # most 10.
  transmitter_std_ppm: 0.0005
  # For a CSV of angles: offsets measured by the radio units (uplink) or by the device. One of:
  # uplink, downlink.
  link: uplink
  # For a CSV of angles: width of the beams that gave them. At least 0, at most 180.
  beam_width_deg: 0
  # For a CSV of angles: how far ahead the channel is predicted. At least 0, at most 1000.
  delay_s: 0.01

locate:
  # Rough altitude of the antennas, on the track's reference. Unset, below the flight. At least
  # -10000, at most 100000.
  # site_altitude_m:
  # Error of the track along each axis. With RTK, 0.05. At least 0.001, at most 100.
  track_std_m: 1.5
