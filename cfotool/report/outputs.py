"""Reports, pictures and exports replace only files of their own kind."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cfotool.errors import InputError
from cfotool.results.atomic import atomic_path, writing

SIGNATURE = "Made by cfotool from its results"  # each format has a place for it near the start
HEAD_BYTES = 4096


def is_signed(path: Path, signature: str = SIGNATURE) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return signature.encode() in file.read(HEAD_BYTES)


def check_replaceable(target: Path, signature: str = SIGNATURE) -> None:
    """Refuse a file that lacks the signature."""
    if target.exists() and not is_signed(target, signature):
        raise InputError(
            f"{target} exists and is not an earlier output of this kind, so it is left alone. "
            "Move it, or choose another name with -o."
        )


@contextmanager
def replacing(target: Path, signature: str = SIGNATURE) -> Iterator[Path]:
    """A draft that becomes `target`, unless that is a file which lacks the signature."""
    check_replaceable(target, signature)
    with atomic_path(target) as draft, writing(target):
        yield draft
