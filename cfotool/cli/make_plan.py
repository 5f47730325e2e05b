"""For `make process`: the stages that each capture needs, as prerequisites that Make reads.

Make cannot hold most file names in a target, so a job is a number, with its paths in variables.
"""

from __future__ import annotations

import os
import shlex
from itertools import pairwise
from pathlib import Path

import click

from cfotool.captures import open_capture
from cfotool.cli import options
from cfotool.cli.terminal import printable
from cfotool.errors import InputError
from cfotool.results.store import open_results
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides, flatten
from cfotool.settings.values import spell
from cfotool.stages.batch import mirror
from cfotool.stages.pipeline import stages_for, stale_stages


def plan(captures: Path, folder: Path, settings: Settings) -> str:
    """A makefile in which `planned` depends on targets such as `7.sic`."""
    lines = ["planned: ; @:"]
    for job, (capture, target) in enumerate(mirror([captures], folder).items()):
        stages, start = stale_stages(capture, target, settings), Settings()
        if stages is None:
            stages = stages_for(settings, _has_fixes(capture, settings))
        elif stages:
            with open_results(target) as results:
                start = results.header.settings
        else:
            continue
        lines += [
            _variable(f"capture.{job}", [str(capture)]),
            _variable(f"results.{job}", [str(target)]),
            _variable(f"settings.{job}.{stages[0]}", _changes(start, settings)),
        ]
        chain = [*(f"{job}.{stage}" for stage in stages), "planned"]
        lines += [f"{later}: {earlier}" for earlier, later in pairwise(chain)]
    return "\n".join(lines)


def _variable(name: str, words: list[str]) -> str:
    """A variable that gives the shell exactly these words."""
    text = shlex.join(words)
    if "\n" in text:
        raise InputError(f"Make cannot pass on the line break in {words}. Use `cfotool run`.")
    return f"define {name}\n{text.replace('$', '$$')}\nendef"


def _changes(start: Settings, wanted: Settings) -> list[str]:
    changed = flatten(wanted).items() - flatten(start).items()
    return sorted(f"--set={key}={spell(value)}" for key, value in changed)


def _has_fixes(capture: Path, settings: Settings) -> bool:
    try:
        return len(open_capture(capture, settings.capture).position_fixes) > 0
    except (InputError, OSError):  # detect will say what is wrong
        return False


@click.command()
@click.argument("captures", type=options.PATH)
@options.output_option("The folder of results.", required=True)
@options.settings_options()
def command(captures: Path, output: Path, overrides: Overrides) -> None:
    try:
        click.echo(os.fsencode(plan(captures, output, overrides.apply())))
    except InputError as error:
        raise click.ClickException(printable(str(error))) from error


if __name__ == "__main__":
    command()
