# The flight of `make demo`: a survey of 600 by 400 m at 60 m, among five sites with seven cells.
# The receiver takes a snapshot of 20 ms every 2 s, which is every 24 m.
start_utc: 2026-05-04T09:30:00Z
receiver:
  sample_rate_hz: 7.68 MHz
  center_frequency_hz: 3600.48 MHz
  noise_db: -88
  clock_error_ppm: 0.6
  clock_drift_ppm_per_s: 0.00005
snapshots: {length_s: 20 ms, interval_s: 2 s}
flight:
  latitude: 46.0
  longitude: 8.0
  altitude_m: 250
  speed_mps: 12
  shadowing_db: 2
  shadowing_m: 90
  waypoints_m:  # east, north, up
    - [-300, -200, 60]
    - [300, -200, 60]
    - [300, -133, 60]
    - [-300, -133, 60]
    - [-300, -67, 60]
    - [300, -67, 60]
    - [300, 0, 60]
    - [-300, 0, 60]
    - [-300, 67, 60]
    - [300, 67, 60]
    - [300, 133, 60]
    - [-300, 133, 60]
    - [-300, 200, 60]
    - [300, 200, 60]
nr:
  # A site of three sectors, inside the survey.
  - {pci: 120, site_m: [-60, 30, 25], azimuth_deg: 30, rsrp_db: -52, echo_db: -15,
     sib1: {plmn: "001-01", tac: 7, cell_identity: 4097}}
  - {pci: 121, site_m: [-60, 30, 25], azimuth_deg: 150, rsrp_db: -52, echo_db: -15,
     sib1: {plmn: "001-01", tac: 7, cell_identity: 4098}}
  - {pci: 122, site_m: [-60, 30, 25], azimuth_deg: 270, rsrp_db: -52, echo_db: -15,
     sib1: {plmn: "001-01", tac: 7, cell_identity: 4099}}
  # Four sites around it, each with one sector that faces in.
  - {pci: 357, site_m: [420, 260, 35], azimuth_deg: 235, rsrp_db: -46, echo_db: -15,
     sib1: {plmn: "001-01", tac: 7, cell_identity: 8193}}
  - {pci: 508, site_m: [380, -310, 30], azimuth_deg: 315, rsrp_db: -46, echo_db: -15,
     sib1: {plmn: "001-01", tac: 7, cell_identity: 12289}}
  - {pci: 644, site_m: [-400, -320, 30], azimuth_deg: 45, rsrp_db: -46, echo_db: -15,
     sib1: {plmn: "001-01", tac: 7, cell_identity: 16385}}
  - {pci: 901, site_m: [-450, 330, 40], azimuth_deg: 125, rsrp_db: -46, echo_db: -15,
     sib1: {plmn: "001-01", tac: 7, cell_identity: 20481}}
