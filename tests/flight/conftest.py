"""Results files written row by row, so that maps are tested apart from the receivers."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from cfotool.cli import cli
from cfotool.flight.geodesy import LocalFrame
from cfotool.results import radio_tables as radio
from cfotool.results.capture_tables import POSITION_FIXES, SEGMENTS
from cfotool.results.header import CaptureRecord, Header
from cfotool.results.writer import write_results
from cfotool.settings.loader import Overrides

FRAME = LocalFrame(-33.9, 151.2)
START = datetime(2026, 5, 4, 9, 30, tzinfo=UTC)
RATE_HZ, CARRIER_HZ, BLOCK_S = 7.68e6, 3600.48e6, 0.5
LENGTH_S = 100.0


def route(time_s):
    """East and north on four lines, 200 m long and 50 m apart, flown at 10 m/s."""
    line, along_m = np.divmod(10 * np.asarray(time_s), 250)
    east_m = np.minimum(along_m, 200)
    return np.where(line % 2, 200 - east_m, east_m), np.minimum(50 * line + along_m - east_m, 150)


def rsrp_db(east_m, north_m):
    """By PCI and beam. PCI 30 is not heard in the east."""
    return {
        (10, 0): -60 - east_m / 10,
        (10, 1): -70 - east_m / 10 + north_m / 7.5,
        (20, 0): -80 + east_m / 10,
        (30, 2): np.where(east_m < 95, -90.0, np.nan),
    }


def geodetic(east_m, north_m):
    return FRAME.to_geodetic(np.stack(np.broadcast_arrays(east_m, north_m, 0.0), axis=-1))[:2]


def write_track(path, time_s=None, altitude_m=120.0, ahead_s=0.0):
    time_s = np.arange(0, LENGTH_S + 1, 0.5) if time_s is None else time_s
    columns = START.timestamp() + time_s + ahead_s, *geodetic(*route(time_s)), altitude_m
    fixes = np.column_stack(np.broadcast_arrays(*columns))
    np.savetxt(path, fixes, "%.8f", ",", header="time,lat,lon,altitude_msl", comments="")
    return path


def write_results_file(
    path,
    from_s=0.0,
    length_s=LENGTH_S,
    *,
    levels=rsrp_db,
    dated=True,
    fixes_s=(),
    carrier_hz=CARRIER_HZ,
    warnings=(),
    settings=None,
):
    """The part of the flight from `from_s` on. Its metadata has positions at `fixes_s`."""
    starts_s = np.arange(0, length_s, BLOCK_S)
    blocks = {"block_start": starts_s * RATE_HZ, "time_s": starts_s + min(BLOCK_S, length_s) / 2}
    signals = levels(*route(from_s + blocks["time_s"]))
    signals = {key: level for key, level in signals.items() if np.isfinite(level).any()}
    pcis = list(dict.fromkeys(pci for pci, _ in signals))
    measurements, beams = [], []
    for (pci, beam), level in signals.items():
        own = {"cell": pcis.index(pci), "pci": pci, "beam": beam, "ssb_frequency_hz": carrier_hz}
        rows = radio.MEASUREMENTS.rows(len(starts_s), **blocks, **own, n_ssb=25, cfo_std_hz=2)
        rows["rsrp_db"], rows["sinr_db"], rows["sinr_after_sic_db"] = level, level + 70, level + 100
        rows["cfo_hz"] = 1000 + pci + 20 * np.sin(from_s + blocks["time_s"] / 10)
        measurements.append(rows[np.isfinite(rows["rsrp_db"])])
        summary = {"n_ssb": 25 * len(measurements[-1]), "rsrp_db": np.nanmean(level)}
        beams.append(radio.BEAMS.rows(1, **own, **summary))
    cells = radio.CELLS.rows(len(pcis), cell=range(len(pcis)), pci=pcis, n_ssb=1, proof="crc")
    cells["ssb_frequency_hz"], cells["found_by"] = (
        carrier_hz,
        np.where(cells["pci"] == 30, "sic", "detect"),
    )
    fixes = POSITION_FIXES.rows(len(fixes_s), time_s=fixes_s, altitude_m=120)
    fixes["latitude"], fixes["longitude"] = geodetic(*route(from_s + fixes["time_s"]))
    start, samples = START + timedelta(seconds=from_s), round(length_s * RATE_HZ)
    header = Header(
        Overrides(values=settings or {}).apply(),
        CaptureRecord(
            path.with_suffix(".dat"), "", "", RATE_HZ, samples, 1, start if dated else None
        ),
        ("detect", "cluster-ssb", "estimate", "sic"),
        tuple(("detect", message) for message in warnings),
    )
    with write_results(path, header) as writer:
        writer.append(SEGMENTS, np.array([(0, samples, 0, carrier_hz)], SEGMENTS.dtype), "detect")
        writer.append(POSITION_FIXES, fixes, "detect")
        writer.append(radio.MEASUREMENTS, radio.MEASUREMENTS.join(measurements))
        writer.append(radio.FLOORS, radio.FLOORS.rows(len(starts_s), **blocks, floor_db=-105))
        writer.append(radio.CELLS, cells)
        writer.append(radio.BEAMS, radio.BEAMS.join(beams))
    return path


def run(*words, status=0):
    result = CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(scope="session")
def flight():
    return SimpleNamespace(
        frame=FRAME,
        start=START,
        route=route,
        rsrp_db=rsrp_db,
        geodetic=geodetic,
        track=write_track,
        results=write_results_file,
        cfotool=run,
    )


@pytest.fixture(scope="session")
def mapped(tmp_path_factory):
    """The whole flight after `cfotool map`, with two sites as `locate` would write them."""
    from cfotool.results.motion_tables import SITES
    from cfotool.results.store import open_results
    from cfotool.stages.map import map_results
    from cfotool.stages.report import draw_maps

    folder = tmp_path_factory.mktemp("mapped")
    warnings = ["=1+1 </script><img src=x onerror=\"document.title='run'\"> & \x1b[31m"]
    path = write_results_file(folder / "<b>&flight.h5", warnings=warnings)
    map_results([path], path, Overrides(values={"track.log": write_track(folder / "track.csv")}))
    sites = SITES.rows(2, cell=[0, 1], pci=[10, 20], status=["ok", "ambiguous"], azimuth_deg=30)
    sites["latitude"], sites["longitude"] = geodetic(np.array([-150, 350]), 100)
    sites["other_latitude"][1], sites["other_longitude"][1] = geodetic(350, -100)
    sites["semi_major_m"], sites["semi_minor_m"] = 60, 20
    with open_results(path) as source:
        header = source.header.after("locate", source.header.settings)
        with write_results(path, header, source) as writer:
            writer.append(SITES, sites)
    draw_maps(path)
    return path
