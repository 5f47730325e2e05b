"""Options that several commands share."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

import click

from cfotool.settings import Settings
from cfotool.settings.loader import Overrides
from cfotool.settings.values import convert, hints, spell

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Not checked by click: a missing file is bad input (status 1), not bad usage (status 2).
PATH = click.Path(path_type=Path, readable=False)

CAPTURE_FLAGS = {
    "--format": "capture.format",
    "--sample-rate": "capture.sample_rate_hz",
    "--center-frequency": "capture.center_frequency_hz",
    "--header-bytes": "capture.header_bytes",
    "--channel": "capture.channel",
    "--antennas": "capture.antennas",
    "--antenna-layout": "capture.antenna_layout",
}
SEARCH_FLAGS = {
    "--rat": "detect.rat",
    "--ssb-frequency": "detect.ssb_frequency_hz",
    "--scs": "detect.scs_hz",
    "--max-cfo": "detect.max_cfo_hz",
}
ESTIMATE_FLAGS = {"--method": "estimate.method", "--model": "estimate.model"}
# A flag that may be repeated gives its first value to its own setting, and the rest to another.
_REPEATED = {"track.log": "track.more_logs"}


def output_option(
    description: str = "Write here, and not in place.", required: bool = False
) -> Decorator:
    """Adds `-o`, passed as `output`."""
    return click.option("-o", "--output", type=PATH, required=required, help=description)


jobs_option = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Worker processes; one a core by default. Results do not depend on it.",
)


def settings_options(*flag_sets: Mapping[str, str]) -> Decorator:
    """Adds `-c`, `--set` and a flag for each setting named, passed together as `overrides`."""
    keys = {flag: key for flags in flag_sets for flag, key in flags.items()}

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def command(config: Path | None, pairs: dict[str, Any], **others: Any) -> Any:
            given = {key: others.pop(_parameter(key)) for key in keys.values()}
            values = {key: value for key, value in given.items() if value is not None}
            for key in _REPEATED.keys() & values.keys():
                values[key], *values[_REPEATED[key]] = values[key]
            return function(overrides=Overrides(config, values | pairs), **others)

        options = [
            *(_flag(flag, key) for flag, key in keys.items()),
            click.option("-c", "--config", type=PATH, help="A YAML file of settings."),
            click.option(
                "--set",
                "pairs",
                multiple=True,
                metavar="KEY=VALUE",
                callback=_split_pairs,
                help="Any setting, such as cluster.block_s=50ms. May be repeated.",
            ),
        ]
        decorated: Callable[..., Any] = command
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def _parameter(key: str) -> str:
    return key.replace(".", "__")


def _flag(flag: str, key: str) -> Decorator:
    section_name, name = key.split(".")
    section = hints(Settings)[section_name]
    spec = next(spec for spec in fields(section) if spec.name == name)
    kind, description = hints(section)[name], spec.metadata["description"]
    if kind is bool:
        return click.option(flag, _parameter(key), is_flag=True, default=None, help=description)

    def check(context: click.Context, parameter: click.Parameter, text: Any) -> Any:
        try:
            if isinstance(text, tuple):
                return [convert(each, kind, spec, "it", Path()) for each in text] or None
            return None if text is None else convert(text, kind, spec, "it", Path())
        except ValueError as error:
            raise click.BadParameter(str(error)) from error

    metavar = "FILE" if Path in get_args(kind) else name.rpartition("_")[2].upper()
    if 0 < len(choices := spec.metadata["choices"] or ()) <= 4:
        metavar = "|".join(map(spell, choices))
    if spec.default is not None:
        description += f" Default: {spell(spec.default)}."
    return click.option(
        flag,
        _parameter(key),
        metavar=metavar,
        callback=check,
        multiple=key in _REPEATED,
        help=description,
    )


def _split_pairs(
    context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE, such as cluster.block_s=0.05.")
        if text.startswith("[") or text.lower() in ("", "~", "null"):
            from cfotool.settings.yaml_text import parse_yaml

            values[key] = parse_yaml(text, f"--set {key}")
        else:
            values[key] = text
    return values
