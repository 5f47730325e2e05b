"""NR's ServingCellConfigCommonSIB (TS 38.331 6.3.2), with its fields' names shortened.

Only the band and the SSB's power are wanted. The power is the last field, and the encoding has no
lengths, so every field before it must be read.
"""

from __future__ import annotations

from cfotool.sib1.uper import (
    FLAG,
    NULL,
    Choice,
    ExtensibleSequence,
    Integer,
    Optional,
    Sequence,
    SequenceOf,
    Type,
    bit_string,
    enumerated,
)


def _setup_release(kind: Type) -> Optional:
    return Optional(Choice(release=NULL, setup=kind))


_SPACING = enumerated(8)
_POWER_DBM = Integer(-30, 33)
_NOMINAL_DBM = Integer(-202, 24)
_SEARCH_SPACE_ID = Integer(0, 39)
_CORESET_ID = Integer(0, 11)

_EMISSION_LIMIT = Sequence(p_max=Optional(_POWER_DBM), emission=Integer(0, 7))
_BAND = Sequence(
    band=Optional(Integer(1, 1024)), limits=Optional(SequenceOf(1, 8, _EMISSION_LIMIT))
)
_BANDS = SequenceOf(1, 8, _BAND)
_CARRIER = ExtensibleSequence(offset=Integer(0, 2199), spacing=_SPACING, n_rb=Integer(1, 275))
_CARRIERS = SequenceOf(1, 5, _CARRIER)
_BWP = Sequence(location=Integer(0, 37949), spacing=_SPACING, extended_prefix=Optional(FLAG))
_TIME_ALLOCATION = Sequence(k=Optional(Integer(0, 32)), mapping=enumerated(2), sliv=Integer(0, 127))
_TIME_ALLOCATIONS = Optional(SequenceOf(1, 16, _TIME_ALLOCATION))

_TCI_STATES = Optional(SequenceOf(1, 64, Integer(0, 127)))
_CORESET = ExtensibleSequence(
    id=_CORESET_ID,
    frequency_resources=bit_string(45),
    duration=Integer(1, 3),
    mapping=Choice(
        interleaved=Sequence(
            bundle_size=enumerated(3), rows=enumerated(3), shift=Optional(Integer(0, 274))
        ),
        non_interleaved=NULL,
    ),
    precoder_granularity=enumerated(2),
    tci_states_to_add=_TCI_STATES,
    tci_states_to_release=_TCI_STATES,
    tci_in_dci=Optional(FLAG),
    scrambling_id=Optional(Integer(0, 65535)),
)

_PERIODS = (1, 2, 4, 5, 8, 10, 16, 20, 40, 80, 160, 320, 640, 1280, 2560)
_LEVELS = [f"level_{level}" for level in (1, 2, 4, 8, 16)]
_COMMON_FORMATS = Sequence(
    formats_0_0_and_1_0=Optional(ExtensibleSequence()),
    format_2_0=Optional(
        ExtensibleSequence(candidates=Sequence(**dict.fromkeys(_LEVELS, Optional(enumerated(2)))))
    ),
    format_2_1=Optional(ExtensibleSequence()),
    format_2_2=Optional(ExtensibleSequence()),
    format_2_3=Optional(ExtensibleSequence(dummy_1=Optional(enumerated(8)), dummy_2=enumerated(2))),
)
_SEARCH_SPACE = Sequence(
    id=_SEARCH_SPACE_ID,
    coreset=Optional(_CORESET_ID),
    offset=Optional(Choice(**{f"in_{slots}_slots": Integer(0, slots - 1) for slots in _PERIODS})),
    duration=Optional(Integer(2, 2559)),
    symbols=Optional(bit_string(14)),
    candidates=Optional(Sequence(**dict.fromkeys(_LEVELS, enumerated(8)))),
    kind=Optional(
        Choice(common=_COMMON_FORMATS, ue_specific=ExtensibleSequence(formats=enumerated(2)))
    ),
)
_PDCCH = ExtensibleSequence(
    coreset_zero=Optional(Integer(0, 15)),
    common_coreset=Optional(_CORESET),
    search_space_zero=Optional(Integer(0, 15)),
    search_spaces=Optional(SequenceOf(1, 4, _SEARCH_SPACE)),
    for_sib1=Optional(_SEARCH_SPACE_ID),
    for_other_si=Optional(_SEARCH_SPACE_ID),
    for_paging=Optional(_SEARCH_SPACE_ID),
    for_random_access=Optional(_SEARCH_SPACE_ID),
)

_PAGING_SYMBOLS = [140 << doubling for doubling in range(8)]
_PCCH = ExtensibleSequence(
    paging_cycle=enumerated(4),
    frame_offset=Choice(**{f"in_{n}_frames": Integer(0, n - 1) for n in (1, 2, 4, 8, 16)}),
    occasions=enumerated(3),
    first_symbols=Optional(
        Choice(**{f"of_{n}": SequenceOf(1, 4, Integer(0, n - 1)) for n in _PAGING_SYMBOLS})
    ),
)
_DOWNLINK = ExtensibleSequence(
    frequency=Sequence(bands=_BANDS, offset_to_point_a=Integer(0, 2199), carriers=_CARRIERS),
    initial_bwp=ExtensibleSequence(
        generic=_BWP,
        pdcch=_setup_release(_PDCCH),
        pdsch=_setup_release(ExtensibleSequence(time_allocations=_TIME_ALLOCATIONS)),
    ),
    bcch=ExtensibleSequence(modification_period=enumerated(4)),
    pcch=_PCCH,
)

RACH_GENERIC = ExtensibleSequence(
    configuration=Integer(0, 255),
    msg1_fdm=enumerated(4),
    msg1_frequency_start=Integer(0, 274),
    zero_correlation_zone=Integer(0, 15),
    target_power=Integer(-202, -60),
    max_preambles=enumerated(11),
    ramping_step=enumerated(4),
    response_window=enumerated(8),
)
_PREAMBLES_PER_SSB = Choice(
    **dict.fromkeys(("eighth", "fourth", "half", "one"), enumerated(16)),
    two=enumerated(8),
    four=Integer(1, 16),
    eight=Integer(1, 8),
    sixteen=Integer(1, 4),
)
_RACH = ExtensibleSequence(
    generic=RACH_GENERIC,
    preambles=Optional(Integer(1, 63)),
    preambles_per_ssb=Optional(_PREAMBLES_PER_SSB),
    group_b=Optional(
        Sequence(msg3_size=enumerated(16), power_offset=enumerated(8), in_group_a=Integer(1, 64))
    ),
    contention_timer=enumerated(8),
    rsrp_threshold=Optional(Integer(0, 127)),
    rsrp_threshold_sul=Optional(Integer(0, 127)),
    root_sequence=Choice(l839=Integer(0, 837), l139=Integer(0, 137)),
    msg1_spacing=Optional(_SPACING),
    restricted_set=enumerated(3),
    msg3_transform_precoder=Optional(FLAG),
)
_PUSCH = ExtensibleSequence(
    group_hopping=Optional(FLAG),
    time_allocations=_TIME_ALLOCATIONS,
    msg3_delta_preamble=Optional(Integer(-1, 6)),
    p0=Optional(_NOMINAL_DBM),
)
_PUCCH = ExtensibleSequence(
    resource=Optional(Integer(0, 15)),
    group_hopping=enumerated(3),
    hopping_id=Optional(Integer(0, 1023)),
    p0=Optional(_NOMINAL_DBM),
)
_UPLINK = Sequence(
    frequency=ExtensibleSequence(
        bands=Optional(_BANDS),
        point_a=Optional(Integer(0, 3279165)),
        carriers=_CARRIERS,
        p_max=Optional(_POWER_DBM),
        shift_7p5_khz=Optional(FLAG),
    ),
    initial_bwp=ExtensibleSequence(
        generic=_BWP,
        rach=_setup_release(_RACH),
        pusch=_setup_release(_PUSCH),
        pucch=_setup_release(_PUCCH),
    ),
    time_alignment_timer=enumerated(8),
)

_TDD_PATTERN = ExtensibleSequence(
    periodicity=enumerated(8),
    downlink_slots=Integer(0, 320),
    downlink_symbols=Integer(0, 13),
    uplink_slots=Integer(0, 320),
    uplink_symbols=Integer(0, 13),
)
SERVING_CELL = ExtensibleSequence(
    downlink=_DOWNLINK,
    uplink=Optional(_UPLINK),
    supplementary_uplink=Optional(_UPLINK),
    timing_advance_offset=Optional(enumerated(3)),
    ssb_positions=Sequence(in_one_group=bit_string(8), groups=Optional(bit_string(8))),
    ssb_periodicity=enumerated(6),
    tdd=Optional(
        ExtensibleSequence(spacing=_SPACING, first=_TDD_PATTERN, second=Optional(_TDD_PATTERN))
    ),
    ssb_power_dbm=Integer(-60, 50),
)
