"""The one loop from recorded input to events."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from streammlva.clocks.chunk import Chunk, Mark
from streammlva.monitor.journal import Batch
from streammlva.stream.events import Event
from streammlva.stream.processor import Processor

Piece = TypeVar("Piece", bound=Chunk | Mark | Batch)


def run(
    processor: Processor, pieces: Iterable[Piece], end: str | None = "finished"
) -> Iterator[tuple[Piece | None, list[Event]]]:
    """Each piece with the events that it completes; then, given a reason to `end`, None."""
    for piece in pieces:
        if isinstance(piece, Batch):
            piece.give_to(processor)
        else:
            processor.accept(piece)
        yield piece, processor.advance()
    if end is not None:
        yield None, processor.finish(end)
