"""Every field of a SIB1, by pycrate. Loading it takes seconds, so no stage does."""

from __future__ import annotations

import json
from functools import cache
from typing import Any

from cfotool.errors import InputError


def as_json(rat: str, sib1_hex: str) -> dict[str, Any] | None:
    """The message in ASN.1's JSON encoding (ITU-T X.697), or None where it cannot be read."""
    message = _message_type(rat)
    from pycrate_core.utils import PycrateErr

    try:
        message.from_uper(bytes.fromhex(sib1_hex))
        return dict(json.loads(message.to_jer()))
    except (PycrateErr, ValueError, TypeError, LookupError, AssertionError):
        return None  # pycrate raises all of these on damaged bytes


@cache
def _message_type(rat: str) -> Any:
    try:
        from pycrate_asn1rt.asnobj import ASN1Obj
    except ImportError as error:
        raise InputError(
            "The whole SIB1 needs pycrate. Install it with `pip install 'cfotool[sib1]'`."
        ) from error
    ASN1Obj._SILENT = True  # or it prints a line for each extension that it does not know
    if rat == "lte":
        from pycrate_asn1dir.RRCLTE import EUTRA_RRC_Definitions

        return EUTRA_RRC_Definitions.BCCH_DL_SCH_Message
    from pycrate_asn1dir.RRCNR import NR_RRC_Definitions

    return NR_RRC_Definitions.BCCH_DL_SCH_Message
