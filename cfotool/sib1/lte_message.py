"""LTE's SystemInformationBlockType1, as far as its band (TS 36.331 6.2.2)."""

from __future__ import annotations

from typing import Any

from cfotool.sib1.identity import (
    PLMN_IDENTITY,
    UNREAD,
    CellIdentity,
    decode_sib1,
    encode_sib1,
    plmn_identity,
    plmn_names,
)
from cfotool.sib1.uper import (
    BOOLEAN,
    Containing,
    ExtensibleEnumerated,
    Integer,
    Optional,
    Sequence,
    SequenceOf,
    bit_string,
    enumerated,
)

LATER_BAND = 64  # stands for any higher band, which an extension then gives

_V9E0 = Sequence(
    band=Optional(Integer(65, 256)), more_bands=Optional(UNREAD), later=Optional(UNREAD)
)
_V8H0 = Sequence(more_bands=Optional(SequenceOf(1, 8, Integer(1, 64))), v9e0=Optional(_V9E0))
_SCHEDULING_INFO = Sequence(
    periodicity=enumerated(7), sibs=SequenceOf(0, 31, ExtensibleEnumerated(16))
)
_SIB1 = Sequence(
    cell_access=Sequence(
        plmns=SequenceOf(1, 6, Sequence(plmn=PLMN_IDENTITY, reserved=enumerated(2))),
        tac=bit_string(16),
        cell_identity=bit_string(28),
        barred=enumerated(2),
        intra_freq_reselection=enumerated(2),
        csg_indication=BOOLEAN,
        csg_identity=Optional(bit_string(27)),
    ),
    cell_selection=Sequence(q_rx_lev_min=Integer(-70, -22), offset=Optional(Integer(1, 8))),
    p_max=Optional(Integer(-30, 33)),
    band=Integer(1, 64),
    scheduling=SequenceOf(1, 32, _SCHEDULING_INFO),
    tdd=Optional(Sequence(assignment=enumerated(7), special_subframes=enumerated(9))),
    si_window_length=enumerated(7),
    value_tag=Integer(0, 31),
    v890=Optional(Sequence(v8h0=Optional(Containing(_V8H0)), later=Optional(UNREAD))),
)


def parse(payload: bytes) -> CellIdentity:
    """Raise MalformedError where the bytes are no SIB1."""
    sib1 = decode_sib1(_SIB1, payload)
    access, band = sib1["cell_access"], sib1["band"]
    if band == LATER_BAND:
        band = sib1.get("v890", {}).get("v8h0", {}).get("v9e0", {}).get("band", -1)
    plmns = plmn_names([each["plmn"] for each in access["plmns"]])
    return CellIdentity(plmns, access["tac"], access["cell_identity"], band)


def compose(identity: CellIdentity, tdd_config: int | None = None) -> bytes:
    """The shortest SIB1 that says so much, of a cell that is open to phones."""
    access = {
        "plmns": [{"plmn": plmn_identity(name), "reserved": 1} for name in identity.plmns],
        "tac": identity.tac,
        "cell_identity": identity.cell_identity,
        "barred": 1,
    }
    sib1: dict[str, Any] = {"cell_access": access, "band": min(identity.band, LATER_BAND)}
    if tdd_config is not None:
        sib1["tdd"] = {"assignment": tdd_config}
    if identity.band > LATER_BAND:
        sib1["v890"] = {"v8h0": {"v9e0": {"band": identity.band}}}
    return encode_sib1(_SIB1, sib1)
