"""Settings from their sources: defaults or stored ones, then a YAML file, then options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from cfotool.settings import Settings
from cfotool.settings.values import build


@dataclass(frozen=True)
class Overrides:
    """What the user asked for, to be laid over the defaults or over a file's stored settings."""

    config: Path | None = None
    values: Mapping[str, Any] = field(default_factory=dict)  # by keys such as "detect.rat"

    def apply(self, base: Settings | None = None) -> Settings:
        settings = base or Settings()
        if self.config is not None:
            from cfotool.settings.yaml_text import read_yaml  # most runs need no YAML parser

            given = read_yaml(self.config)
            if isinstance(given, dict):
                for key, value in given.items():
                    settings = build(Settings, _nested(key, value), self.config, settings)
            else:
                settings = build(Settings, given, self.config, settings)
        for key, value in self.values.items():
            settings = build(Settings, _nested(key, value), "Setting", settings)
        return settings


def _nested(key: str, value: Any) -> dict[str, Any]:
    section, dot, name = key.partition(".")
    return {section: {name: value} if dot else value}


def flatten(settings: Settings) -> dict[str, Any]:
    """Every value, by keys such as "detect.rat"."""
    sections = asdict(settings).items()
    return {f"{section}.{name}": value for section, own in sections for name, value in own.items()}


def to_stored(settings: Settings) -> dict[str, dict[str, Any]]:
    """Sections of values that JSON can hold."""
    return {
        section: {name: _plain(v) for name, v in values.items()}
        for section, values in asdict(settings).items()
    }


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def from_stored(stored: dict[str, dict[str, Any]], source: Path) -> Settings:
    """The settings of a results file. Keys that a later version added are passed over."""
    defaults = Settings()
    known = {
        section.name: {
            spec.name: stored[section.name][spec.name]
            for spec in fields(getattr(defaults, section.name))
            if spec.name in stored.get(section.name, {})
        }
        for section in fields(Settings)
    }
    return build(Settings, known, source, defaults)
