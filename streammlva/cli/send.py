"""`streammlva send`"""

import signal
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streammlva.cli.clients import LISTEN_ENDPOINT, Key, ServerKey, To
from streammlva.cli.source import FILE_HELP, Reading, open_source, with_reading
from streammlva.errors import InputError
from streammlva.progress import progress_bar

# At full speed the file is the buffer; reading far ahead would only make the progress bar lie.
_FULL_SPEED_BUFFER_S = 5.0
_BUFFER_S = 300.0


@with_reading
def send(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=FILE_HELP)],
    reading: Reading,
    to: To = LISTEN_ENDPOINT,
    stream: Annotated[str, typer.Option(metavar="ID", help="The stream's name.")] = "default",
    speed: Annotated[
        float, typer.Option(metavar="X", help="Times real time; 0: as fast as it is taken.")
    ] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    preset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Pick the leads as this preset does.")
    ] = None,
    wait_for: Annotated[
        list[str] | None,
        typer.Option(metavar="SENSOR", help="A sensor that another sender brings. Repeat it."),
    ] = None,
    timeout: Annotated[
        float, typer.Option(metavar="S", min=1, help="Give up when the daemon is mute this long.")
    ] = 30.0,
    key: Key = None,
    server_key: ServerKey = None,
) -> None:
    """Play a recording into a daemon, as its sensors would."""
    from streammlva.transport.player import chunk_length_s, looped, play
    from streammlva.transport.sender import Sender

    chunk_s = chunk_length_s(speed)
    # So that the stream is ended properly.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with open_source(file, reading, preset) as source:
        if loop and source.duration_s is None:
            raise InputError("a pipe cannot start again: leave out --loop")
        rates = source.rates
        # A pipe sets its own pace.
        pace = 0.0 if source.duration_s is None else speed
        read = partial(source.marked_chunks, chunk_s)
        chunks = looped(read, rates) if loop else read()
        with (
            progress_bar(f"sending to {to}", "s") as show,
            Sender(
                to,
                stream,
                rates=rates,
                labels=source.labels,
                units=source.units,
                wait_for=wait_for or (),
                buffer_s=_BUFFER_S if speed else _FULL_SPEED_BUFFER_S,
                timeout_s=timeout,
                key=key,
                server_key=server_key,
            ) as sender,
        ):
            for sent_s in play(chunks, rates, sender, pace):
                sender.check_daemon()
                if sender.flowing:
                    show(sent_s, None if loop else source.duration_s)
    if sender.stream_error:
        raise InputError(sender.stream_error)
