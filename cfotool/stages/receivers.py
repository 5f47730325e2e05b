"""The receiver for each kind of signal, imported only when it is used."""

from __future__ import annotations

from importlib import import_module

from cfotool.errors import InputError
from cfotool.receiver.interface import Receiver
from cfotool.settings import Settings

RECEIVERS = {
    "nr": ("cfotool.nr.receiver", "NrReceiver"),
    "lte": ("cfotool.lte.receiver", "LteReceiver"),
    "auto": ("cfotool.stages.nr_and_lte", "NrAndLteReceiver"),
    "ofdm": ("cfotool.ofdm.receiver", "OfdmReceiver"),
}


def receiver_type(settings: Settings) -> type[Receiver]:
    """The receiver that `detect.rat` names, once it is known to have the chosen method."""
    rat, method = settings.detect.rat, settings.estimate.method
    module, name = RECEIVERS[rat]
    kind: type[Receiver] = getattr(import_module(module), name)
    if method is not None and method not in kind.methods:
        raise InputError(
            f"The method {method} does not work with --rat {rat}."
            f" Give --method one of {', '.join(kind.methods)}."
        )
    if settings.estimate.model is not None and "fnn" not in kind.methods:
        raise InputError(
            f"{settings.estimate.model} would not be used: --rat {rat} has no neural method."
            " Give --rat ofdm, or leave --model out."
        )
    return kind


def require_meaning(stage: str, settings: Settings) -> None:
    """Refuse a stage that the kind of signal has no use for."""
    stages = receiver_type(settings).stages
    if stage not in stages:
        raise InputError(
            f"{stage} has no meaning for --rat {settings.detect.rat}."
            f" Its stages are {', '.join(stages)}."
        )
