"""From text, as people type it, to the typed fields of a dataclass."""

from __future__ import annotations

import json
import math
import os
import re
import types
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass, replace
from decimal import Decimal, DecimalException
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from cfotool.errors import InputError

T = TypeVar("T")

_NUMBER = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)", re.IGNORECASE)
_MULTIPLES = {"": 0, "k": 3, "m": 6, "g": 9}  # nobody means millihertz

# Powers of ten of the units that may follow a number, by the suffix of the setting's name.
_UNITS: dict[str, dict[str, int]] = {
    "hz": {
        prefix + unit: power
        for prefix, power in _MULTIPLES.items()
        for unit in ("", "hz", "s/s", "sps", "sa/s")
    },
    "s": {"s": 0, "ms": -3, "us": -6, "\N{GREEK SMALL LETTER MU}s": -6, "ns": -9},
    "m": {"m": 0, "km": 3},
    "mps": {"m/s": 0},
    "db": {"db": 0, "dbm": 0, "dbfs": 0},
    "deg": {"deg": 0, "\N{DEGREE SIGN}": 0},
    "ppm": {"ppm": 0},
}
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SHOWN_CHARACTERS = 60

hints = cache(get_type_hints)


def build(kind: type[T], given: Any, source: Path | str, base: T | None = None) -> T:
    """A dataclass from nested mappings, over `base` or else over its defaults.

    Messages name `source`. Where it is a file, relative paths start from its folder.
    """
    folder = source.parent if isinstance(source, Path) else Path()
    try:
        return _record(kind, given, "", folder, base, kind)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error


def convert(value: Any, kind: Any, spec: Field[Any], key: str, folder: Path) -> Any:
    """One field's value. Raises ValueError with a message for the user."""
    if (options := get_args(kind)) and get_origin(options[-1]) is Literal:  # a number, or a word
        word = str(value).strip().lower()
        if word in get_args(options[-1]):
            return word
        kind = options[0]
    if isinstance(kind, types.UnionType):
        if value in (None, "None", "none"):
            return None
        kind = next(option for option in get_args(kind) if option is not types.NoneType)
    if isinstance(kind, type) and is_dataclass(kind):
        return _record(kind, value, f"{key}.", folder, None, None)
    if value is None:
        raise ValueError(f"{key} has no value. Give one, or leave the key out.")
    if get_origin(kind) is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        kinds = get_args(kind)
        kinds = kinds[:1] * len(items) if kinds[-1] is Ellipsis else kinds
        if len(items) != len(kinds):
            raise ValueError(f"{key} must be a list of {len(kinds)} values, not {len(items)}.")
        return tuple(
            convert(item, kinds[index], spec, f"{key}[{index}]", folder)
            for index, item in enumerate(items)
        )
    free_text = kind is str and not spec.metadata.get("choices")
    if free_text and isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = ", ".join(value)
    if isinstance(value, Mapping | list | tuple):
        raise ValueError(f"{key} must be a single value, not a list or a section.")
    text = str(value).strip()
    if kind is Path:
        return Path(os.path.normpath((folder / _at_home(text)).absolute()))
    if kind is bool:
        if text.lower() not in _TRUTHS:
            raise ValueError(f"{key} must be true or false, not {_shown(text)}.")
        return _TRUTHS[text.lower()]
    return _allowed(text if kind is str else _number(text, kind, spec.name, key), spec, key)


def spell(value: Any) -> str:
    """A value as one would type it."""
    if isinstance(value, tuple):
        return json.dumps([spell(item) for item in value], ensure_ascii=False)
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _at_home(text: str) -> Path:
    return Path(text).expanduser() if text.startswith("~/") else Path(text)


def _record(kind: Any, given: Any, prefix: str, folder: Path, base: Any, root: Any) -> Any:
    specs = {spec.name: spec for spec in fields(kind)}
    if not isinstance(given, Mapping | None):
        raise ValueError(
            f"{prefix[:-1] or 'the top level'} must hold `key: value` lines, not {_shown(given)}."
            f" Its keys are {', '.join(specs)}."
        )
    values = {}
    for name, value in (given or {}).items():
        if name not in specs:
            raise ValueError(_unknown(str(name), prefix, kind, root))
        inner = getattr(base, name, None)
        if is_dataclass(inner):
            values[name] = _record(type(inner), value, f"{prefix}{name}.", folder, inner, root)
        else:
            values[name] = convert(value, hints(kind)[name], specs[name], prefix + name, folder)
    if base is not None:
        return replace(base, **values)
    for name, spec in specs.items():
        if name not in values and spec.default is MISSING and spec.default_factory is MISSING:
            raise ValueError(f"{prefix}{name} is missing. Add it.")
    return kind(**values)


def _unknown(name: str, prefix: str, kind: Any, root: Any) -> str:
    """Suggests the nearest key of this section, or of any other under `root`."""
    keys = [*(_keys(root) if root else ()), *(prefix + key for key in _keys(kind))]
    by_name = {key.rpartition(".")[2]: key for key in keys}
    near = get_close_matches(name.lower().replace("-", "_"), by_name, n=1)
    advice = f"The keys here are {', '.join(spec.name for spec in fields(kind))}."
    if near:
        advice = f"Did you mean {by_name[near[0]]}?"
    return f"{_shown(prefix + name)} is not a known key. {advice}"


def _keys(kind: Any) -> Iterable[str]:
    yield from (spec.name for spec in fields(kind))
    for name, inner in hints(kind).items():
        if is_dataclass(inner):
            yield from (f"{name}.{key}" for key in _keys(inner))


def _number(text: str, kind: type, name: str, key: str) -> float | int:
    units = {"": 0} | _UNITS.get(name.rpartition("_")[2], {})
    match = _NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
    if not match or match[2].casefold() not in units:
        advice = " Use a decimal point, and no commas." if "," in text else ""
        if match and not advice and len(units) > 1:
            advice = " That unit does not fit it."
        raise ValueError(f"{key} must be a number, not {_shown(text)}.{advice}")
    try:
        # In decimal, so that 30.72 MHz is the very same number as 30.72e6.
        number = Decimal(match[1]).scaleb(units[match[2].casefold()])
    except DecimalException:
        number = Decimal("inf")
    if not math.isfinite(number):
        raise ValueError(f"{key} is out of range: {_shown(text)}.")
    if kind is int and number != number.to_integral_value():
        raise ValueError(f"{key} must be a whole number, not {_shown(text)}.")
    return kind(number)


def _allowed(value: Any, spec: Field[Any], key: str) -> Any:
    choices, low, high = (spec.metadata.get(rule) for rule in ("choices", "minimum", "maximum"))
    if choices:
        for choice in choices:
            in_khz = spec.name.endswith("_hz") and choice == value * 1e3  # as in `--scs 30`
            if in_khz or spell(choice).lower() == spell(value).lower():
                return choice
        raise ValueError(
            f"{key} must be one of {', '.join(map(spell, choices))}, not {_shown(spell(value))}."
        )
    if low is not None and value < low:
        raise ValueError(f"{key} must be at least {spell(low)}, not {spell(value)}.")
    if high is not None and value > high:
        raise ValueError(f"{key} must be at most {spell(high)}, not {spell(value)}.")
    return value


def _shown(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "...")
