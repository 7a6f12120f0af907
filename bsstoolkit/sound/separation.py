"""Separate the sound of a room, with each source at its reference microphone."""

from dataclasses import replace
from typing import Any

import numpy as np

from bsstoolkit.signals.model import Model
from bsstoolkit.signals.recording import Recording
from bsstoolkit.sound import moving
from bsstoolkit.sound.room import Room


def fit_room(sensors: Recording, *, microphone: int | str | None, **options: Any) -> Model:
    """The room model, with the options of `moving.fit`."""
    model = moving.fit(sensors, microphone=microphone or 0, **options)
    joined = len(set(sensors.channel_files)) > 1 and len(model.groups) > 1
    return _at_own_tracks(model) if joined and microphone == "nearest" else model


def _at_own_tracks(model: Room | moving.Moving) -> Model:
    """Each source where its share is largest, since separate files have unrelated gains."""
    rooms = model.rooms if isinstance(model, moving.Moving) else (model,)
    levels = (replace(each).levels for each in rooms)  # a copy, whose caches are then dropped
    own = tuple(np.sum([x / x.sum(axis=0) for x in levels], axis=0).argmax(axis=1).tolist())
    rooms = tuple(replace(each, microphone=own) for each in rooms)
    return replace(model, rooms=rooms) if isinstance(model, moving.Moving) else rooms[0]
