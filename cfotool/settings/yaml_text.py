"""YAML as nested mappings, lists and text. The field that takes a value decides its type.

YAML's own typing would read `30.72e6` as text, `010` as 8 and `12:30` as 750.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from cfotool.errors import InputError
from cfotool.text import read_text

MAX_BYTES = 1 << 20
MAX_DEPTH = 20
MAX_VALUES = 100_000  # with aliases expanded

_NULLS = {"", "~", "null"}


def read_yaml(path: Path) -> Any:
    found = parse_yaml(read_text(path, MAX_BYTES), path)
    if not repr(found).isascii() and path.is_file() and not _is_unicode(path.read_bytes()):
        raise InputError(
            f"{path} is in an old code page, which leaves its accented letters in doubt."
            " Save it as UTF-8."
        )
    return found


def _is_unicode(data: bytes) -> bool:
    return b"\0" in data or data.decode(errors="ignore").encode() == data


def parse_yaml(text: str, source: Path | str) -> Any:
    try:
        _check_depth(text)
        nodes = list(yaml.compose_all(text, yaml.BaseLoader))
        documents = [found for node in nodes if (found := _plain(node, count(), 0)) is not None]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        advice = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        if "\N{NO-BREAK SPACE}" in text:
            advice = " It holds non-breaking spaces, as pasted text may; type ordinary ones."
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}.{advice}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{source} is not YAML: {str(error).splitlines()[0]}.") from error
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error
    if len(documents) > 1:
        raise InputError(f"{source} holds several YAML documents. Remove the --- between them.")
    return documents[0] if documents else None


def _check_depth(text: str) -> None:
    """Before the tree is built, which takes a level of the stack for each level of nesting."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise ValueError(f"it nests more than {MAX_DEPTH} levels deep, which is the limit.")


def _plain(node: yaml.Node, counter: Iterator[int], depth: int) -> Any:
    if next(counter) > MAX_VALUES or depth > MAX_DEPTH:
        raise ValueError(
            f"with its aliases expanded it passes the limit of {MAX_VALUES} values"
            f" or {MAX_DEPTH} levels."
        )
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value.lower() in _NULLS else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, counter, depth + 1) for item in node.value]
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, inner in node.value:
        line = key.start_mark.line + 1
        value = _plain(inner, counter, depth + 1)
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"the key on line {line} is not a name.")
        if key.value in own:
            raise ValueError(f"{key.value!r} appears again on line {line}. Keep one of the two.")
        if key.value != "<<":
            own[key.value] = value
            continue
        for part in value if isinstance(value, list) else [value]:
            if not isinstance(part, dict):
                raise ValueError(f"<< on line {line} must name a section.")
            merged = part | merged
    return merged | own
