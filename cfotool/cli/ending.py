"""What a stage prints when it ends: its warnings, and the cells or a hint."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from cfotool.cli.terminal import note, print_table, warn
from cfotool.results.header import Header
from cfotool.results.store import open_results
from cfotool.results.summary import signals

MAX_WARNINGS_SHOWN = 20


def conclude(path: Path, stages: tuple[str, ...], table: bool = True) -> None:
    """Report on the `stages` that have just written `path`."""
    with open_results(path) as results:
        header, found = results.header, signals(results)
    warnings = [message for stage, message in header.warnings if stage in stages]
    for message in warnings[:MAX_WARNINGS_SHOWN]:
        warn(message)
    if len(warnings) > MAX_WARNINGS_SHOWN:
        note(f"{len(warnings) - MAX_WARNINGS_SHOWN} more warnings are in /warnings of {path}.")
    if not found:
        explain_silence(header, diagnose="detect" in stages)
    elif table:
        print_signals(found, header.level_units)


def explain_silence(header: Header, diagnose: bool) -> None:
    from cfotool.stages import diagnosis

    hint = None
    if diagnose and header.capture:
        hint = diagnosis.find_mistake(header.capture.path, header.settings)
    note(f"Nothing was found. {hint or diagnosis.general_hint(header)}")


def print_signals(found: list[dict[str, Any]], level_units: str) -> None:
    columns = {
        "pci": ("PCI", "{}"),
        "ssb_frequency_hz": ("MHz", "{:.3f}"),
        "n_beams": ("Beams", "{}"),
        "n_ssb": ("SSBs", "{}"),
        "cfo_hz": ("CFO Hz", "{:.1f}"),
        "rsrp_db": (f"RSRP {level_units}", "{:.1f}"),
        "sinr_db": ("SINR dB", "{:.1f}"),
        "proof": ("Proof", "{}"),
        "found_by": ("Found by", "{}"),
    }
    if found[0]["pci"] < 0:  # plain OFDM, which has no cells
        columns = {"n_ssb": ("Rows", "{}"), "cfo_hz": ("Median CFO Hz", "{:.1f}")}
    found = [
        line | {"ssb_frequency_hz": line["ssb_frequency_hz"] and line["ssb_frequency_hz"] / 1e6}
        for line in found
    ]
    shown = [key for key in columns if any(line.get(key) is not None for line in found)]
    rows = [
        ["" if line[key] is None else columns[key][1].format(line[key]) for key in shown]
        for line in found
    ]
    print_table([columns[key][0] for key in shown], rows, left=("Proof", "Found by"))
