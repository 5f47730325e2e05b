"""What a batch leaves when it ends: a table of its captures, and the same as JSON."""

from __future__ import annotations

import json
import os
from collections import Counter
from pathlib import Path
from typing import Any

import click

from cfotool import __version__
from cfotool.cli.ending import explain_silence, figure
from cfotool.cli.terminal import note, print_table
from cfotool.errors import InputError
from cfotool.results.atomic import write_text
from cfotool.results.store import PROGRAM, open_results
from cfotool.results.summary import is_plain_ofdm, signals
from cfotool.stages.batch import Outcome

SUMMARY_NAME = "summary.json"
SUMMARY_VERSION = 1

_OPENING = f'{{\n "program": "{PROGRAM}"'.encode()


def check_folder(folder: Path) -> None:
    """Refuse an output folder in which the summary would replace someone else's file."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. The results of several captures need a folder.")
    summary = folder / SUMMARY_NAME
    if summary.exists():
        with summary.open("rb") as file:
            if file.read(len(_OPENING)) != _OPENING:
                raise InputError(f"{summary} is not cfotool's. Move it, or choose another folder.")


def summarise(outcome: Outcome) -> dict[str, Any]:
    line: dict[str, Any] = {
        "capture": str(outcome.capture),
        "results": None,
        "status": outcome.status,
        "stages_run": outcome.stages,
        "error": outcome.error,
        "mapped": False,
        "cells": [],
        "warnings": [],
    }
    if not outcome.error:
        with open_results(outcome.target) as results:
            line["results"] = str(outcome.target)
            line["mapped"] = "map" in results.header.stages
            line["cells"] = signals(results)
            line["warnings"] = [message for _, message in results.header.warnings]
    return line


def to_json(lines: list[dict[str, Any]]) -> str:
    about = {"program": PROGRAM, "format_version": SUMMARY_VERSION, "version": __version__}
    return json.dumps(about | {"captures": lines}, indent=1)


def conclude_batch(outcomes: list[Outcome], folder: Path, as_json: bool, merging: bool) -> None:
    lines = [summarise(outcome) for outcome in outcomes]
    if as_json:
        click.echo(to_json(lines))
    else:
        _print_lines(lines)
    for outcome in outcomes:
        if outcome.error:
            note(f"Error: {outcome.error}")
    write_text(folder / SUMMARY_NAME, to_json(lines) + "\n")
    counts = Counter(outcome.status for outcome in outcomes)
    tally = ", ".join(f"{counts[status]} {status}" for status in ("done", "up to date", "failed"))
    note(f"{tally}. Cells and warnings are in {folder / SUMMARY_NAME}")
    if not merging and any(line["cells"] and line["mapped"] for line in lines):
        note("`cfotool map FOLDER -o MAP.h5` draws them all on one map.")
    done = [outcome for outcome in outcomes if outcome.stages]
    if done and not any(line["cells"] for line in lines):
        with open_results(done[0].target) as results:
            explain_silence(results.header, diagnose=True)


def _print_lines(lines: list[dict[str, Any]]) -> None:
    base = os.path.commonpath([Path(line["capture"]).parent for line in lines])
    rows = []
    for line in lines:
        stages, cells = line["stages_run"], line["cells"]
        status = f"redone from {stages[0]}" if stages and "detect" not in stages else line["status"]
        best = cells[0] if cells else {}
        rows.append(
            (
                os.path.relpath(line["capture"], base),
                status,
                "" if line["error"] or is_plain_ofdm(cells) else len(cells),
                *(figure(key, best.get(key)) for key in ("pci", "cfo_hz")),
                len(line["warnings"]) or "",
            )
        )
    headers = ("Capture", "Status", "Cells", "Best PCI", "CFO Hz", "Warnings")
    print_table(headers, rows, left=headers[:2])
