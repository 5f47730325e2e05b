"""`cfotool evaluate`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool import experiments
from cfotool.cli.options import PATH
from cfotool.cli.terminal import note, print_table, progress_bar
from cfotool.results.atomic import writing

_SHOWN_DIGITS = 4
_MAX_TRIALS = 1_000_000


@click.command("evaluate")
@click.argument(
    "names",
    nargs=-1,
    metavar="[EXPERIMENT]...",
    type=click.Choice([*experiments.EXPERIMENTS, "all"]),
)
@click.option(
    "-o",
    "--output",
    type=PATH,
    default="evaluation",
    show_default=True,
    help="Folder for the tables (CSV) and plots (PNG).",
)
@click.option(
    "--trials",
    type=click.IntRange(1, _MAX_TRIALS),
    metavar="N",
    help="Trials for each point. Each experiment has a default of its own.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=1, metavar="N", help="Random seed. Default: 1."
)
def command(names: tuple[str, ...], output: Path, trials: int | None, seed: int) -> None:
    """Run seeded Monte Carlo experiments, and write their tables and plots.

    With no EXPERIMENT, list them. `all` runs every one.

    \b
    Examples:
      cfotool evaluate
      cfotool evaluate nr-bound -o evaluation
      cfotool evaluate all --trials 5 --seed 7
    """
    if not names:
        headers = ("Experiment", "What it shows")
        print_table(headers, experiments.EXPERIMENTS.items(), left=headers)
        return

    from cfotool.experiments.outcomes import sheet_rows, write_outcome

    with writing(output):  # before the minutes of work, not after
        output.mkdir(parents=True, exist_ok=True)
    for name in experiments.EXPERIMENTS if "all" in names else dict.fromkeys(names):
        with progress_bar(name) as progress:
            outcome = experiments.run(name, trials, seed, progress)
        paths = write_outcome(outcome, output)
        for sheet in outcome.sheets:
            click.echo(f"{sheet.title}\n")
            print_table(list(sheet.columns), sheet_rows(sheet, _SHOWN_DIGITS))
            click.echo()
        for line in outcome.notes:
            click.echo(line)
        note(f"Wrote {', '.join(map(str, paths))}")
