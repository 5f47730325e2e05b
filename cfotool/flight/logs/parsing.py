"""Running another library's parser on a file that may be damaged."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from cfotool.errors import InputError


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """The parsers print what they skip, and meet damage with any exception, even a bare one."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            yield
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {kind}: {error}. Download the log again."
        ) from error
