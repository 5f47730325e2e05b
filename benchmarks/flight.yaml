# A drone's recording: 100 ms every 3 s, among six sites with eight beams each.
start_utc: 2026-05-04T09:30:00Z
duration_s: 240
receiver:
  sample_rate_hz: 7.68 MHz
  center_frequency_hz: 3600.48 MHz
  noise_db: -88
  clock_error_ppm: 0.6
snapshots: {length_s: 100 ms, interval_s: 3 s}
flight:
  latitude: 46.0
  longitude: 8.0
  altitude_m: 250
  speed_mps: 12
  waypoints_m:  # east, north, up
    - [-300, -240, 100]
    - [300, -240, 100]
    - [300, -80, 100]
    - [-300, -80, 100]
    - [-300, 80, 100]
    - [300, 80, 100]
    - [300, 240, 100]
    - [-300, 240, 100]
nr:
  - {pci: 120, site_m: [0, 700, 30], azimuth_deg: 180, rsrp_db: -45, echo_db: -18}
  - {pci: 358, site_m: [650, 350, 30], azimuth_deg: 240, rsrp_db: -45, echo_db: -18}
  - {pci: 509, site_m: [750, -400, 30], azimuth_deg: 300, rsrp_db: -45, echo_db: -18}
  - {pci: 645, site_m: [0, -600, 30], azimuth_deg: 0, rsrp_db: -45, echo_db: -18}
  - {pci: 901, site_m: [-700, -450, 30], azimuth_deg: 60, rsrp_db: -45, echo_db: -18}
  - {pci: 77, site_m: [-600, 400, 30], azimuth_deg: 120, rsrp_db: -45, echo_db: -18}
