"""`cfotool run`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli import options
from cfotool.cli.map import MAP_FLAGS
from cfotool.cli.report import draw
from cfotool.cli.terminal import progress_bar, warn
from cfotool.errors import InputError
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides

_RESULTS_SUFFIXES = (".h5", ".hdf5")


@click.command("run")
@click.argument("captures", nargs=-1, required=True, type=options.PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(readable=False),
    help="The results file, or a folder for those of many captures.",
)
@options.jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address.")
@click.option("--force", is_flag=True, help="In a batch, redo what is up to date too.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@options.settings_options(
    options.CAPTURE_FLAGS, options.SEARCH_FLAGS, options.ESTIMATE_FLAGS, MAP_FLAGS
)
def command(
    captures: tuple[Path, ...],
    output: str,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    as_json: bool,
    overrides: Overrides,
) -> None:
    """Run detect, cluster-ssb, estimate, sic and, where there are positions, map.

    Several CAPTURES, or folders of them, make a batch: the folder tree is mirrored in the output
    folder, and what is up to date is skipped. An interrupted run resumes.

    \b
    Examples:
      cfotool run flight.sigmf-meta --track flight.csv -o flight.h5
      cfotool run lte.bin --rat lte --format cu8 --sample-rate 1.92e6 -o lte.h5
      cfotool run season/ -c configs/b210-n78.yaml -o results/ -j 8
    """
    from cfotool.cli import batch_summary
    from cfotool.cli.ending import conclude, replacing
    from cfotool.results.writer import check_output
    from cfotool.runtime.pools import open_workers
    from cfotool.stages.batch import distinct, holds_captures, mirror, run_batch
    from cfotool.stages.receivers import receiver_type

    settings, target = overrides.apply(), Path(output)
    into_folder = output.endswith(("/", "\\")) or target.is_dir()
    if len(distinct(captures)) == 1 and not holds_captures(captures[0]) and not into_folder:
        _run_one(captures[0], target, settings, jobs, scheduler, as_json)
        return
    merging = not into_folder and target.suffix.lower() in _RESULTS_SUFFIXES
    folder = target.with_name(f"{target.stem}-parts") if merging else target
    if merging:
        if "map" not in receiver_type(settings).stages:
            raise InputError(
                f"Results of --rat {settings.detect.rat} cannot be merged into {target}."
                " Name a folder with -o."
            )
        check_output(target)
    batch_summary.check_folder(folder)
    targets = mirror(captures, folder)
    with open_workers(jobs, scheduler, warn) as workers, progress_bar("run") as progress:
        outcomes = run_batch(targets, settings, workers, progress, force)
    batch_summary.conclude_batch(outcomes, folder, as_json, merging)
    if merging and (parts := [each.target for each in outcomes if not each.error]):
        from cfotool.stages.map import map_results
        from cfotool.stages.report import remove_drawings

        with replacing(target):
            map_results(parts, target, settings, need_positions=False)
            remove_drawings(target)
        conclude(target, ("map",), table=not as_json)
        draw(target)
    if any(outcome.error for outcome in outcomes):
        raise click.exceptions.Exit(1)


def _run_one(
    capture: Path,
    target: Path,
    settings: Settings,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    from cfotool.cli.batch_summary import summarise, to_json
    from cfotool.cli.ending import conclude, replacing
    from cfotool.runtime.pools import open_workers
    from cfotool.stages.batch import Outcome
    from cfotool.stages.pipeline import run

    with (
        replacing(target),
        open_workers(jobs, scheduler, warn) as workers,
        progress_bar("run") as progress,
    ):
        stages = run(capture, target, settings, workers, progress)
    conclude(target, stages, table=not as_json)
    if as_json:
        click.echo(to_json([summarise(Outcome(capture, target, stages))]))
    draw(target)
