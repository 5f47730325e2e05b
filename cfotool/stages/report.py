"""The page and the pictures that lie beside a results file, and never outlive its content."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from cfotool.progress import Progress, unwatched
from cfotool.report.outputs import is_signed
from cfotool.results.store import open_results


def report_path(results: Path) -> Path:
    return results.with_suffix(".html") if results.suffix != ".html" else Path(f"{results}.html")


def picture_folder(results: Path) -> Path:
    return results.with_name(f"{results.stem}-maps")


def draw_maps(path: Path, progress: Progress = unwatched) -> Path | None:
    """Write the page and the PNG maps of a file that has maps. Returns the page, if any.

    No sample is read, so this is quick enough to follow every stage that changes the maps.
    """
    with open_results(path) as results:
        if "maps" not in results:
            return None
        from cfotool.report.page import write_report

        _remove_pictures(picture_folder(path))
        write_report(results, report_path(path))
        if results.header.settings.map.pictures != "none":
            from cfotool.report.pictures import write_pictures  # matplotlib takes a while

            write_pictures(results, picture_folder(path), progress)
    return report_path(path)


def remove_drawings(results: Path) -> list[Path]:
    """Delete the page and the pictures of a results file that has just been replaced.

    Only files that cfotool drew are touched. Returns the page and the folder, if they had any.
    """
    page, folder = report_path(results), picture_folder(results)
    return [page] * _remove(page) + [folder] * _remove_pictures(folder)


def _remove_pictures(folder: Path) -> bool:
    removed = sum(_remove(path) for path in folder.glob("*.png"))
    if removed:
        with suppress(OSError):  # it holds the user's own files too
            folder.rmdir()
    return removed > 0


def _remove(path: Path) -> bool:
    # The new results are in place, so a picture that a viewer holds must not fail the stage.
    with suppress(OSError):
        if is_signed(path):
            path.unlink()
            return True
    return False
