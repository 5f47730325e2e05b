"""What a stage prints when it ends: its warnings, and the cells or a hint."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cfotool.cli.terminal import note, print_table, warn
from cfotool.errors import InputError
from cfotool.results.header import Header
from cfotool.results.store import open_results
from cfotool.results.summary import is_plain_ofdm, signals
from cfotool.stages.report import report_path

MAX_WARNINGS_SHOWN = 20


@contextmanager
def replacing(target: Path) -> Iterator[None]:
    """Around a stage that writes `target`: say which of the earlier results are gone."""
    before, had_page = _stages_of(target), report_path(target).exists()
    yield
    after = _stages_of(target)
    if dropped := [stage for stage in before if stage not in after]:
        note(
            f"{target} no longer has the results of {', '.join(dropped)}, which rested on what"
            f" was replaced. Run {'them' if dropped[1:] else 'it'} again to bring them back."
        )
    if had_page and "map" not in after and not report_path(target).exists():
        note(f"Removed {report_path(target)}, which showed the earlier results.")


def _stages_of(path: Path) -> tuple[str, ...]:
    try:
        with open_results(path) as results:
            return results.header.stages
    except InputError:  # the stage itself will say so, if it matters
        return ()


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
    from cfotool.diagnosis.silence import find_mistake, general_hint
    from cfotool.stages.receivers import receiver_type

    hint = None
    if diagnose and header.capture:
        hint = find_mistake(header.capture.path, header.settings, receiver_type)
    note(f"Nothing was found. {hint or general_hint(header)}")


def print_signals(found: list[dict[str, Any]], level_units: str) -> None:
    """A table of the columns that any of the lines has."""
    titles = {
        "rat": "RAT",
        "pci": "PCI",
        "ssb_frequency_hz": "MHz",
        "n_beams": "Beams",
        "n_ssb": "SSBs",
        "cfo_hz": "CFO Hz",
        "cfo_fine_hz": "Fine CFO Hz",
        "rsrp_db": f"RSRP {level_units}",
        "sinr_db": "SINR dB",
        "proof": "Proof",
        "found_by": "Found by",
        "plmn": "Operator",
        "cell_identity": "Identity",
    }
    if is_plain_ofdm(found):
        titles = {"n_ssb": "Rows", "cfo_hz": "Median CFO Hz"}
    elif len({line.get("rat") for line in found}) == 1:
        del titles["rat"]
    if all(line.get("ports") for line in found):  # LTE, which has no beams
        del titles["n_beams"], titles["n_ssb"]
    if any(line.get("ports") for line in found):
        titles |= {"pattern": "Mode", "bandwidth_hz": "Width MHz", "ports": "Ports"}
    shown = [key for key in titles if any(line.get(key) not in (None, "") for line in found)]
    rows = [[figure(key, line[key]) for key in shown] for line in found]
    print_table(
        [titles[key] for key in shown], rows, left=("RAT", "Proof", "Found by", "Mode", "Operator")
    )
    # The one reason that the user can mend. /cells has the others.
    for line in [line for line in found if line.get("sib1_status") == "outside_band"][:1]:
        note(f"PCI {line['pci']}'s operator cannot be read from its SIB1. {line['sib1_note']}")


def figure(key: str, value: Any) -> str:
    """One value of a line of `signals`, as the tables show it."""
    if value is None:
        return ""
    if key == "ssb_frequency_hz":
        return f"{value / 1e6:.3f}"
    if key == "cfo_fine_hz":
        return f"{value:.2f}"
    if key == "rat":
        return value.upper()
    if key == "bandwidth_hz":
        return f"{value / 1e6:g}"
    return f"{value:.1f}" if isinstance(value, float) else str(value)
