"""The MIB's fields, channel numbers and the RRC messages, whose bytes come from the air."""

import json
import random
import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfotool.errors import InputError
from cfotool.results.radio_tables import CELLS
from cfotool.sib1 import lte_message, nr_message, whole_message
from cfotool.sib1.identity import CellIdentity
from cfotool.sib1.mib import NrMib
from cfotool.sib1.named_fields import with_named_fields
from cfotool.sib1.uper import MalformedError

few = settings(max_examples=30, deadline=None, derandomize=True, database=None)
MESSAGES = {"nr": nr_message, "lte": lte_message}
PLMN = st.builds("{0:03}-{1:0{2}}".format, *[st.integers(0, 999)] * 2, st.integers(2, 3))
PLMNS = st.lists(PLMN, min_size=1, max_size=6)


def named(**columns):
    return with_named_fields(CELLS.rows(1, **columns))[0]


def test_an_nr_mib_is_named_field_by_field():
    # Choice and SFN, spacing, k_SSB, DM-RS, CORESET, search space, barred, reselection, the rest.
    mib = int("0000000" + "1" + "0110" + "1" + "1010" + "0011" + "0" + "1" + "000000100", 2)
    cell = named(rat="nr", mib=mib, ssb_frequency_hz=3619.2e6)
    assert NrMib.unpack(mib) == NrMib(30e3, 22, 3, 10, 3, True, False)
    assert NrMib.unpack(mib).pack() == mib
    assert cell[["k_ssb", "cell_barred", "n_rb"]].tolist() == (22, 1, -1)
    assert cell[["gscn", "arfcn", "possible_bands"]].tolist() == (7929, 641280, b"n48 n77 n78")


def test_an_lte_cell_has_the_earfcn_of_its_own_band_and_duplex():
    cell = named(rat="lte", mib=0b101_1_01 << 18, pattern="FDD-normal", ssb_frequency_hz=2140e6)
    assert cell[["n_rb", "phich_duration", "phich_ng"]].tolist() == (100, b"extended", 0.5)
    assert cell[["arfcn", "possible_bands"]].tolist() == (300, b"B1 B4 B10 B65 B66")
    assert named(rat="lte", ssb_frequency_hz=2140e6, band=66)["arfcn"] == 66736
    assert named(rat="lte", ssb_frequency_hz=2645e6, pattern="TDD-normal")["arfcn"] == 41140


@pytest.mark.parametrize("frequency_hz", [np.nan, 0.0, -5e6, 1750.001e6, 1e12])
@pytest.mark.parametrize("rat", ["nr", "lte", "ofdm"])
def test_a_frequency_of_no_downlink_raster_has_no_numbers(rat, frequency_hz):
    cell = named(rat=rat, ssb_frequency_hz=frequency_hz)
    assert cell[["gscn", "arfcn", "possible_bands", "k_ssb"]].tolist() == (-1, -1, b"", -1)


@few
@given(PLMNS, st.integers(0, 2**16 - 1), st.integers(0, 2**28 - 1), st.integers(1, 256))
def test_an_identity_survives_its_message_but_not_its_truncation(plmns, tac, number, band):
    for message, power_dbm in ((nr_message, -7.0), (lte_message, CellIdentity.ssb_power_dbm)):
        identity = CellIdentity(tuple(plmns), tac, number, band + (band == 64), power_dbm)
        payload = message.compose(identity)
        assert message.parse(payload + bytes(5)) == identity
        with pytest.raises(MalformedError):
            message.parse(payload[:-1])


@settings(few, max_examples=200)
@given(st.sampled_from([nr_message, lte_message]), st.lists(st.integers(0, 200)), st.binary())
def test_damaged_bytes_are_refused_or_give_values_that_fit_their_columns(message, flips, more):
    payload = message.compose(CellIdentity(("206-01",), 9, 1234, 66, 15.0)) + more
    bits = np.unpackbits(np.frombuffer(payload, np.uint8))
    bits[np.array(flips, int) % len(bits)] ^= 1
    try:
        identity = message.parse(np.packbits(bits).tobytes())
    except MalformedError:
        return
    assert all(re.fullmatch(r"\d{3}-\d{2,3}", plmn) for plmn in identity.plmns)
    assert 1 <= len(identity.plmns) <= 12
    assert -1 <= identity.tac < 2**24 and identity.cell_identity < 2**36


def random_value(kind, rng, depth=0):
    """Any value of one of pycrate's types, with optional fields and extensions."""

    def within(limits, most):
        span = limits.root[0]
        return rng.randint(span.lb, min(span.ub, span.lb + most)) if hasattr(span, "lb") else span

    match kind.TYPE:
        case "SEQUENCE":
            groups = getattr(kind, "_ext_group", None) or {}
            left_out = {name for names in groups.values() if rng.random() < 0.7 for name in names}
            return {
                name: random_value(field, rng, depth + 1)
                for name, field in kind._cont.items()
                if name not in left_out and field._def is None
                if name == "mcc" or not field._opt or (depth < 14 and rng.random() < 0.7)
            }
        case "SEQUENCE OF":
            count = within(kind._const_sz, 1)
            return [random_value(kind._cont, rng, depth + 1) for _ in range(count)]
        case "CHOICE":
            name = rng.choice(kind._root)
            return name, random_value(kind._cont[name], rng, depth + 1)
        case "INTEGER":
            return within(kind._const_val, 1 << 30)
        case "ENUMERATED":
            return rng.choice(list(kind._cont))
        case "BIT STRING":
            size = within(kind._const_sz, 8)
            return rng.getrandbits(size), size
        case "OCTET STRING" if kind._const_cont:
            return kind._const_cont._typeref.called[1], random_value(kind._const_cont, rng, depth)
        case "OCTET STRING":
            return rng.randbytes(within(kind._const_sz, 3) if kind._const_sz else 2)
    return {"NULL": 0, "BOOLEAN": rng.random() < 0.5}[kind.TYPE]


def expected_nr(sib1):
    first = sib1["cellAccessRelatedInfo"]["plmn-IdentityInfoList"][0]
    cell = sib1.get("servingCellConfigCommon")
    band = cell and cell["downlinkConfigCommon"]["frequencyInfoDL"]["frequencyBandList"][0]
    return (
        first["plmn-IdentityList"][0],
        first.get("trackingAreaCode", [-1])[0],
        first["cellIdentity"][0],
        (band or {}).get("freqBandIndicatorNR", -1),
        cell["ss-PBCH-BlockPower"] if cell else np.nan,
    )


def expected_lte(sib1):
    access, band = sib1["cellAccessRelatedInfo"], sib1["freqBandIndicator"]
    if band == 64:
        late = sib1.get("nonCriticalExtension", {}).get("lateNonCriticalExtension", (0, {}))[1]
        band = late.get("nonCriticalExtension", {}).get("freqBandIndicator-v9e0", -1)
    plmn = access["plmn-IdentityList"][0]["plmn-Identity"]
    return plmn, access["trackingAreaCode"][0], access["cellIdentity"][0], band, np.nan


@pytest.mark.parametrize(("rat", "expected"), [("nr", expected_nr), ("lte", expected_lte)])
def test_random_messages_from_pycrate_are_read_right(rat, expected):
    pytest.importorskip("pycrate_asn1rt")
    message, rng = whole_message._message_type(rat), random.Random(1)
    kind = message._cont["message"]._cont["c1"]._cont["systemInformationBlockType1"]
    for number in range(40):
        sib1 = random_value(kind, rng)
        if rat == "lte" and number % 2:
            sib1["freqBandIndicator"] = 64
        payload = message.to_uper({"message": ("c1", ("systemInformationBlockType1", sib1))})
        plmn, *numbers = expected(sib1)
        plmns, *read = vars(MESSAGES[rat].parse(payload)).values()
        assert plmns[0] == "".join(map(str, [*plmn["mcc"], "-", *plmn["mnc"]]))
        np.testing.assert_equal(read, numbers)

    payload = MESSAGES[rat].compose(CellIdentity(("206-01",), 9, 1234, 66, 15.0))
    assert '"mcc": [2, 0, 6]' in json.dumps(whole_message.as_json(rat, payload.hex()))
    assert whole_message.as_json(rat, payload[:4].hex()) is None
    assert whole_message.as_json(rat, "not hex") is None


def test_without_pycrate_the_whole_message_says_how_to_install_it(monkeypatch):
    whole_message._message_type.cache_clear()
    monkeypatch.setitem(sys.modules, "pycrate_asn1rt.asnobj", None)
    with pytest.raises(InputError, match=r"cfotool\[sib1\]"):
        whole_message.as_json("nr", "00")
