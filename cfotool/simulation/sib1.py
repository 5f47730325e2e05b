"""What a simulated cell says of itself in SIB1."""

from __future__ import annotations

import re
from dataclasses import dataclass

from cfotool.settings.field import setting
from cfotool.sib1.identity import CellIdentity


@dataclass(frozen=True, kw_only=True)
class Sib1:
    plmn: str = setting("001-01", "The operator, as MCC-MNC.")
    tac: int = setting(1, "Tracking area code.", minimum=0, maximum=2**16 - 1)
    cell_identity: int = setting(1, "The cell's identity.", minimum=0, maximum=2**28 - 1)
    band: int = setting(3, "Band number.", minimum=1, maximum=256)

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[0-9]{3}-[0-9]{2,3}", self.plmn):
            raise ValueError(f"sib1.plmn must be like 001-01, not {self.plmn[:20]!r}.")

    @property
    def identity(self) -> CellIdentity:
        return CellIdentity((self.plmn,), self.tac, self.cell_identity, self.band)
