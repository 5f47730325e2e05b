"""Whose cell it is, and the parts of the RRC message that NR and LTE word alike."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from cfotool.sib1 import uper
from cfotool.sib1.uper import NULL, Choice, Integer, MalformedError, Optional, Sequence, SequenceOf

_DIGIT = Integer(0, 9)
PLMN_IDENTITY = Sequence(mcc=Optional(SequenceOf(3, 3, _DIGIT)), mnc=SequenceOf(2, 3, _DIGIT))
UNREAD = NULL  # for what follows the last field that is wanted


@dataclass(frozen=True)
class CellIdentity:
    """Where operators share a cell, the numbers are the first one's. A missing one is -1."""

    plmns: tuple[str, ...]  # as MCC-MNC
    tac: int
    cell_identity: int
    band: int
    ssb_power_dbm: float = math.nan


def plmn_names(identities: list[dict[str, list[int]]]) -> tuple[str, ...]:
    """An operator that states no country has that of the one before."""
    names, country = [], None
    for identity in identities:
        country = identity.get("mcc", country)
        if country is None:
            raise MalformedError("the first operator has no country")
        names.append("".join(map(str, [*country, "-", *identity["mnc"]])))
    return tuple(names)


def plmn_identity(name: str) -> dict[str, list[int]]:
    country, network = name.split("-")
    return {"mcc": list(map(int, country)), "mnc": list(map(int, network))}


def _message(sib1: uper.Type) -> Choice:
    """BCCH-DL-SCH-Message."""
    return Choice(c1=Choice(system_information=UNREAD, sib1=sib1), extension=UNREAD)


def decode_sib1(sib1: uper.Type, payload: bytes) -> dict[str, Any]:
    content = uper.decode(_message(sib1), payload).get("c1", {})
    if "sib1" not in content:
        raise MalformedError("it is another message")
    return dict(content["sib1"])


def encode_sib1(sib1: uper.Type, value: dict[str, Any]) -> bytes:
    return uper.encode(_message(sib1), {"c1": {"sib1": value}})
