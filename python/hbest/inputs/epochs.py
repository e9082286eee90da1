"""A label for each epoch: of a hypnogram, or of a recording that is made of epochs."""

from dataclasses import replace

import numpy as np

from hbest.base.checks import Label
from hbest.base.errors import InputError
from hbest.inputs.events import Events
from hbest.inputs.spans import Spans
from hbest.inputs.timeline import Timeline

_USUAL, _OTHERS = 30, (20, 15, 10, 5, 4, 2, 1, 60)


def epoch_length(name: Label, events: Events, timeline: Timeline) -> float:
    """The seconds in an epoch of a hypnogram that does not state them."""
    count, length = float(events.stops.max()), timeline.length
    # A recording of beats ends at its last, and scorers leave a few epochs at the end.
    whole = length + (timeline.axis if timeline.by_axis and 0 < timeline.axis < length else 0)
    few = min(2, count / 4)
    if -max(few, 0.05 * count) <= count - whole / _USUAL <= max(few, 0.02 * count):
        return _USUAL
    slack = max(0.75 * few, 0.002 * count)
    if sizes := [size for size in _OTHERS if abs(count - whole / size) <= slack]:
        return sizes[0]
    raise InputError(
        f"{events.place(-1)}: {count:.0f} epochs do not fill {name!r}, which lasts {whole:.0f} s, "
        "at any usual length; state the length in the header, like 'stage (30 s)'"
    )


def on_epochs(name: Label, events: Events, epochs: Spans) -> Events:
    """Events that stand for the ``epochs`` of a recording, one for one. Its clock only sets those
    end to end, so no other time can be placed on it."""
    count, size = len(epochs), epochs[0, 1] - epochs[0, 0]
    if events.basis == "epochs" and events.stops.max() == count and not events.starts.min():
        firsts, lasts = events.starts.astype(np.intp), events.stops.astype(np.intp) - 1
    elif len(events) == count and (
        events.noun == "event" or np.allclose(events.stops - events.starts, size, rtol=0.05)
    ):
        firsts = lasts = np.arange(count)
    else:
        raise InputError(
            f"{events.place(0)}: {name!r} is made of {count} epochs, which no longer lie where "
            f"they were recorded, and these {len(events)} events are not one for each; give "
            f"{count} labels in their order, or the recording as it was before the cutting"
        )
    return replace(events, starts=epochs[firsts, 0], stops=epochs[lasts, 1], basis="own")
