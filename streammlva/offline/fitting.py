"""A model from a stretch of a recording."""

from dataclasses import replace

import msgspec

from streammlva.embedding.model import StreamModel
from streammlva.errors import InputError
from streammlva.offline.replaying import Input
from streammlva.stream.events import End, Event, ModelEvent
from streammlva.stream.processor import Processor
from streammlva.stream.settings import Settings


def fit_source(source: Input, settings: Settings, start_s: float) -> tuple[StreamModel, float]:
    """Fit on the first usable reference batch from `start_s` on; also gives where that ends.

    The recording is read no further, and a shorter one is fitted on what there is.
    """
    if source.duration_s is not None and start_s >= source.duration_s > 0:
        raise InputError(f"the recording lasts {source.duration_s:g} s: give an earlier --start")
    at_once = msgspec.structs.replace(settings, warmup_s=settings.reference_s, swap_delay_s=0.0)
    processor = Processor(source.rates, at_once, labels=source.labels)
    events: list[Event] = []
    begun = set()
    for chunk in source.chunks():
        if chunk.sensor in begun or (chunk.index or 0) >= start_s * source.rates[chunk.sensor]:
            begun.add(chunk.sensor)
            processor.accept(chunk)
            events = processor.advance()
            if processor.model:
                break
    else:
        events = processor.finish()
    if processor.model is None:
        errors = [event.error for event in events if isinstance(event, End) and event.error]
        raise InputError(errors[0] if errors else processor.status().message)
    end_s = max(event.requested_s for event in events if isinstance(event, ModelEvent))
    timing = {"warmup_s": settings.warmup_s, "swap_delay_s": settings.swap_delay_s}
    fitted = msgspec.structs.replace(processor.model.settings or settings, **timing)
    return replace(processor.model, settings=fitted), end_s
