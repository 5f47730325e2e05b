"""The stages as the commands know them: one at a time, or all that a capture still needs."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from cfotool import __version__
from cfotool.captures import StoredCapture, capture_files, capture_identity, open_capture
from cfotool.captures.memory import IN_MEMORY
from cfotool.errors import InputError
from cfotool.progress import Progress
from cfotool.results.atomic import scratch_path
from cfotool.results.capture_tables import POSITION_FIXES
from cfotool.results.header import CaptureRecord, Header, file_stamps, stage_of, stamp
from cfotool.results.store import Results, is_results, open_results
from cfotool.results.writer import check_output, results_in_memory
from cfotool.runtime.workers import Workers
from cfotool.settings import Settings
from cfotool.settings.loader import flatten
from cfotool.stages.receivers import receiver_type, require_meaning
from cfotool.stages.report import remove_drawings
from cfotool.stages.runner import Pass, checkpoints_of, fill, run_pass


def detect(
    path: Path, target: Path, settings: Settings, workers: Workers, progress: Progress
) -> None:
    work = _plan(open_capture(path, settings.capture), ("detect",), settings, None)
    _carry_out(work, target, workers, progress)


def advance(
    stage: str,
    source: Results,
    target: Path,
    settings: Settings,
    workers: Workers,
    progress: Progress,
) -> None:
    """Run cluster-ssb, estimate or sic on a results file."""
    require_meaning(stage, settings)
    record = source.header.capture
    if record is None:
        raise InputError(f"{source.path} has no capture of its own. Run {stage} on its sources.")
    order = receiver_type(settings).stages
    source.require(order[order.index(stage) - 1])
    try:
        work = _plan(open_capture(record.path, settings.capture), (stage,), settings, source)
    except InputError as error:
        raise InputError(f"{source.path} needs its capture. {error}") from error
    if work.record.fingerprint != record.fingerprint:
        raise InputError(
            f"{record.path} has changed since {source.path} was made from it."
            " Start again with `cfotool detect` or `cfotool run`."
        )
    header = replace(work.header, capture=record)  # with the stamp of the files that detect read
    _carry_out(replace(work, header=header), target, workers, progress)


def run(
    path: Path,
    target: Path,
    settings: Settings,
    workers: Workers,
    progress: Progress,
    stages: tuple[str, ...] | None = None,
) -> tuple[str, ...]:
    """Run every stage, or only `stages` on the results in `target`. Returns the stages run."""
    check_output(target)
    check_settings(settings)
    if stages == ("map",):
        _map(target, target, settings, progress)
        return stages
    capture = open_capture(path, settings.capture)
    with open_results(target) if stages else nullcontext() as source:
        stages = stages or stages_for(settings, bool(capture.position_fixes))
        work = _plan(capture, tuple(each for each in stages if each != "map"), settings, source)
        _carry_out(work, target, workers, progress, then_map="map" in stages)
    return stages


def analyze(capture: StoredCapture, settings: Settings) -> Results:
    """Every stage but map, with the results kept in memory."""
    work = _plan(capture, stages_for(settings, has_fixes=False), settings, None)
    return results_in_memory(work.header, lambda writer: fill(work, writer, Workers()))


def check_settings(settings: Settings) -> None:
    """Refuse a wrong method, start time or track now, and not after an hour's work."""
    receiver_type(settings)
    if settings.track.capture_start_utc is not None:
        from cfotool.flight.placement import given_start

        given_start(settings.track.capture_start_utc)
    if settings.track.logs:
        from cfotool.flight.logs import read_tracks

        read_tracks(settings.track.logs, settings.track)


def stages_for(settings: Settings, has_fixes: bool) -> tuple[str, ...]:
    """The stages of `run`: those that suit the signal, and map only where there are positions."""
    placed = has_fixes or bool(settings.track.logs)
    return tuple(stage for stage in receiver_type(settings).stages if placed or stage != "map")


def stale_stages(path: Path, target: Path, settings: Settings) -> tuple[str, ...] | None:
    """The stages that `target` still needs, or None where nothing in it can be kept."""
    if not is_results(target):
        return None
    try:
        with open_results(target) as results:
            header, wanted = results.header, stages_for(settings, results.count(POSITION_FIXES) > 0)
        files = stamp(capture_files(path))
        if header.version != __version__ or not header.capture or header.capture.stamp != files:
            return None
        if header.capture.fingerprint != capture_identity(path):
            return None
    except (InputError, OSError):  # running it will say what is wrong
        return None
    stored = flatten(header.settings)
    changed = [key for key, value in flatten(settings).items() if value != stored[key]]
    changed += [key for key, now in file_stamps(settings).items() if now != header.stamps.get(key)]
    stale = {stage_of(key) for key in changed} | (set(wanted) - set(header.stages))
    if "map" in header.stages and "map" not in wanted:
        stale.add(wanted[-1])  # to be rid of positions that no longer have a source
    first = next((index for index, stage in enumerate(wanted) if stage in stale), len(wanted))
    return wanted[first:] if first else None


def _carry_out(
    work: Pass, target: Path, workers: Workers, progress: Progress, then_map: bool = False
) -> None:
    check_output(target)
    checkpoints = checkpoints_of(work, target)
    if then_map and target.exists():
        # Earlier results must outlast a track that does not fit.
        with scratch_path(target) as unplaced:
            try:
                run_pass(work, unplaced, workers, progress, checkpoints)
                if work.source:
                    work.source.close()  # it is the target, which is about to be replaced
                _map(unplaced, target, work.header.settings, progress)
            except InputError as error:
                raise InputError(str(error).replace(unplaced.name, target.name)) from error
        checkpoints.clear()
    else:
        run_pass(work, target, workers, progress, checkpoints)
        checkpoints.clear()
        remove_drawings(target)
        if then_map:
            _map(target, target, work.header.settings, progress)


def _map(source: Path, target: Path, settings: Settings, progress: Progress) -> None:
    from cfotool.stages.map import map_results  # slow to import, and most runs have no positions

    map_results([source], target, settings, progress)
    remove_drawings(target)


def _plan(
    capture: StoredCapture, stages: tuple[str, ...], settings: Settings, source: Results | None
) -> Pass:
    receiver_type(settings)  # imported here, once, and not in each forked worker
    path, is_file = capture.path, capture.path != IN_MEMORY
    record = CaptureRecord(
        path=path.parent.resolve() / path.name if is_file else path,
        fingerprint=capture_identity(path) if is_file else "",
        stamp=stamp(capture_files(path)) if is_file else "",
        sample_rate_hz=capture.sample_rate_hz,
        n_samples=capture.n_samples,
        n_channels=capture.n_channels,
        start_utc=capture.start_utc,
    )
    header = replace(source.header if source else Header(), capture=record)
    for stage in stages:
        header = header.after(stage, settings)
    return Pass(stages, header, record, capture, source)
