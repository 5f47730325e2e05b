"""NR's SIB1, as far as the SSB's power (TS 38.331 6.2.2)."""

from __future__ import annotations

import math

from cfotool.sib1.identity import (
    PLMN_IDENTITY,
    UNREAD,
    CellIdentity,
    decode_sib1,
    encode_sib1,
    plmn_identity,
    plmn_names,
)
from cfotool.sib1.nr_serving_cell import RACH_GENERIC, SERVING_CELL
from cfotool.sib1.uper import (
    FLAG,
    ExtensibleEnumerated,
    ExtensibleSequence,
    Integer,
    Optional,
    Sequence,
    SequenceOf,
    bit_string,
    enumerated,
)

MAX_PLMNS = 12  # in all of a cell's networks together

_CELL_SELECTION = Sequence(
    q_rx_lev_min=Integer(-70, -22),
    q_rx_lev_min_offset=Optional(Integer(1, 8)),
    q_rx_lev_min_sul=Optional(Integer(-70, -22)),
    q_qual_min=Optional(Integer(-43, -12)),
    q_qual_min_offset=Optional(Integer(1, 8)),
)
_NETWORK = ExtensibleSequence(
    plmns=SequenceOf(1, MAX_PLMNS, PLMN_IDENTITY),
    tac=Optional(bit_string(24)),
    ran_area=Optional(Integer(0, 255)),
    cell_identity=bit_string(36),
    reserved=enumerated(2),
)
_SIB_TYPE = Sequence(
    type=ExtensibleEnumerated(16), value_tag=Optional(Integer(0, 31)), area_scope=Optional(FLAG)
)
_SCHEDULING_INFO = Sequence(
    broadcast=enumerated(2), periodicity=enumerated(7), sibs=SequenceOf(1, 32, _SIB_TYPE)
)
_REQUEST_RESOURCE = Sequence(
    first_preamble=Integer(0, 63),
    association_period=Optional(Integer(0, 15)),
    occasion_mask=Optional(Integer(0, 15)),
)
_REQUEST = Sequence(
    occasions=Optional(Sequence(rach=RACH_GENERIC, ssbs_per_occasion=enumerated(8))),
    period=Optional(enumerated(8)),
    resources=SequenceOf(1, 32, _REQUEST_RESOURCE),
)
_SIB1 = Sequence(
    cell_selection=Optional(_CELL_SELECTION),
    cell_access=ExtensibleSequence(
        networks=SequenceOf(1, MAX_PLMNS, _NETWORK), reserved_for_other_use=Optional(FLAG)
    ),
    connection_failure=Optional(
        Sequence(count=enumerated(4), validity=enumerated(8), offset=Optional(Integer(0, 15)))
    ),
    si_scheduling=Optional(
        ExtensibleSequence(
            messages=SequenceOf(1, 32, _SCHEDULING_INFO),
            window_length=enumerated(11),
            request=Optional(_REQUEST),
            request_sul=Optional(_REQUEST),
            area=Optional(bit_string(24)),
        )
    ),
    serving_cell=Optional(SERVING_CELL),
    ims_emergency=Optional(UNREAD),
    ecall_over_ims=Optional(UNREAD),
    timers=Optional(UNREAD),
    barring=Optional(UNREAD),
    full_resume_id=Optional(UNREAD),
    late_extension=Optional(UNREAD),
    extension=Optional(UNREAD),
)


def parse(payload: bytes) -> CellIdentity:
    """Raise MalformedError where the bytes are no SIB1."""
    sib1 = decode_sib1(_SIB1, payload)
    networks, band, power_dbm = sib1["cell_access"]["networks"], -1, math.nan
    if cell := sib1.get("serving_cell"):
        band = cell["downlink"]["frequency"]["bands"][0].get("band", -1)
        power_dbm = float(cell["ssb_power_dbm"])
    plmns = plmn_names([plmn for network in networks for plmn in network["plmns"]])[:MAX_PLMNS]
    first = networks[0]
    return CellIdentity(plmns, first.get("tac", -1), first["cell_identity"], band, power_dbm)


def compose(identity: CellIdentity) -> bytes:
    """The shortest SIB1 that says so much."""
    network = {
        "plmns": [plmn_identity(name) for name in identity.plmns],
        "tac": identity.tac,
        "cell_identity": identity.cell_identity,
        "reserved": 1,
    }
    cell = {
        "downlink": {"frequency": {"bands": [{"band": identity.band}]}},
        "ssb_power_dbm": round(identity.ssb_power_dbm),
    }
    return encode_sib1(_SIB1, {"cell_access": {"networks": [network]}, "serving_cell": cell})
