"""The diagnosis of an empty result, with the receivers that the stages use."""

from functools import partial

from cfotool.diagnosis import silence
from cfotool.stages.receivers import receiver_type

find_mistake = partial(silence.find_mistake, receiver_of=receiver_type)
general_hint = silence.general_hint
