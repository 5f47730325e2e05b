"""`cfotool simulate`."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path

import click

from cfotool.cli.options import PATH
from cfotool.cli.terminal import note, progress_bar, warn

_MOST_THREADS = 4  # Python's lock leaves little to gain from more


@click.command("simulate")
@click.argument("scene_file", metavar="SCENE", type=PATH)
@click.option(
    "-o",
    "--output",
    type=click.Path(readable=False),  # as typed, since a Path forgets a closing slash
    default=".",
    help="Name of the recording, or a folder for it. Default: the scene's name, here.",
)
@click.option("--seed", type=click.IntRange(0, 2**63), metavar="N", help="Replaces the scene's.")
def command(scene_file: Path, output: str, seed: int | None) -> None:
    """Simulate a scene or a flight from a YAML file, and write it as SigMF with its truth.

    Beside NAME.sigmf-meta and NAME.sigmf-data goes NAME-truth.csv, with a row for each SSB.
    A flight also gets NAME-track.csv and NAME-sites.csv.

    \b
    Examples:
      cfotool simulate sample_data/dense.yaml -o out/dense
      cfotool simulate sample_data/demo-flight.yaml -o out/flight --seed 7
    """
    from cfotool.simulation.recording import write_scene
    from cfotool.simulation.scene import load_scene

    scene = load_scene(scene_file)
    if seed is not None:
        scene = dataclasses.replace(scene, seed=seed)
    name = Path(output)
    if name.is_dir() or output.endswith(("/", os.sep)):
        name /= scene_file.stem
    with progress_bar("Simulating") as progress:
        written = write_scene(scene, name, min(os.cpu_count() or 1, _MOST_THREADS), progress)
    if written.clipped_share:
        warn(
            f"{100 * written.clipped_share:.2g}% of the values clip, which the truth does not allow"
            " for. Lower the scene's levels, or set receiver.format to cf32."
        )
    note(f"Wrote {', '.join(map(str, written.paths))}")
