"""The commented reference of every setting. `make reference` writes it to configs/."""

from __future__ import annotations

import textwrap
from dataclasses import Field, fields
from typing import Any

from cfotool.settings import Settings
from cfotool.settings.values import hints, spell

_PREFACE = """\
# Every setting, at its default. Copy the lines that you need, and give the file with -c.
# A key that is commented out is unset. Numbers may carry a unit: 30.72e6, 30.72 MHz, 50 ms.
# `make reference` writes this file from cfotool/settings/.
"""


def reference_yaml() -> str:
    lines = [_PREFACE]
    for name, section in hints(Settings).items():
        lines += [f"{name}:", *(_entry(spec) for spec in fields(section)), ""]
    return "\n".join(lines)


def _entry(spec: Field[Any]) -> str:
    rules = spec.metadata
    text = rules["description"]
    if rules["choices"]:
        text += f" One of: {', '.join(map(spell, rules['choices']))}."
    limits = (("at least", rules["minimum"]), ("at most", rules["maximum"]))
    if stated := [f"{words} {spell(limit)}" for words, limit in limits if limit is not None]:
        text += f" {', '.join(stated).capitalize()}."
    comment = textwrap.fill(text, 100, initial_indent="  # ", subsequent_indent="  # ")
    if spec.default is None:
        return f"{comment}\n  # {spec.name}:"
    return f"{comment}\n  {spec.name}: {spell(spec.default)}"


if __name__ == "__main__":
    print(reference_yaml(), end="")
