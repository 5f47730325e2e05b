"""Writes the file of the current format, from a simulated flight.

Run it once, when `format_version` rises. The files of earlier formats are never made again.
"""

import gzip
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py

import cfotool
from cfotool.results.header import FORMAT_VERSION
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio
from cfotool.simulation.recording import write_scene
from cfotool.simulation.route import Flight
from cfotool.simulation.scene import Scene, Snapshots

SCENE = Scene(
    receiver=Radio(sample_rate_hz=7.68e6, center_frequency_hz=3600.48e6, noise_db=-80),
    nr=(NrCell(pci=101, rsrp_db=-55, beams=(0, 1), doppler_hz=300),),
    snapshots=Snapshots(0.02, 1.0),
    flight=Flight(((0, 0, 50), (25, 0, 50)), speed_mps=10),
)

kept = Path(__file__).resolve().with_name(f"version-{FORMAT_VERSION}.h5.gz")
with TemporaryDirectory() as folder, chdir(folder):
    write_scene(SCENE, Path("flight"), 1, lambda done, total: None)
    cfotool.run("flight", "r.h5", settings={"detect.max_cfo_hz": 10e3})
    with h5py.File("r.h5") as made, h5py.File("kept.h5", "w") as copy:
        # A copy, so that no trace stays of the path on the machine that made it.
        copy.attrs.update({**made.attrs, "capture_path": "flight.sigmf-meta"})
        for group in made:
            made.copy(group, copy)
    with kept.open("xb") as file:
        file.write(gzip.compress(Path("kept.h5").read_bytes(), mtime=0))
