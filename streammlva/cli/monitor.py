"""`streammlva monitor`"""

import gc
import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streammlva.cli.clients import LISTEN_ENDPOINT, PUBLISH_ENDPOINT
from streammlva.cli.options import with_settings
from streammlva.transport import limits

if TYPE_CHECKING:
    from streammlva.embedding.model import StreamModel
    from streammlva.stream.settings import Settings

logger = logging.getLogger(__name__)


@with_settings
def monitor(
    settings: "Settings",
    model: "StreamModel | None",
    listen: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where senders connect.")
    ] = LISTEN_ENDPOINT,
    publish: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where subscribers connect.")
    ] = PUBLISH_ENDPOINT,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the raw input, for `replay DIR`.")
    ] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save streams here, and resume them.")
    ] = None,
    metrics: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve /metrics and /health.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The daemon's .key_secret file.")
    ] = None,
    allow: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="A client's .key file, or a folder of them. Repeat it."),
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow binding beyond loopback without keys.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="Processes for fits, of each shard. [default: the spare cores, 1 to 4]",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run the fits, or the shards, on this Dask cluster."),
    ] = None,
    shards: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Share the streams among this many processes."),
    ] = None,
    max_streams: Annotated[
        int, typer.Option(metavar="N", min=1, help="Refuse streams beyond this many.")
    ] = limits.STREAMS,
    idle_timeout: Annotated[
        float, typer.Option(metavar="S", help="End a stream whose senders are gone this long.")
    ] = limits.IDLE_TIMEOUT_S,
    queue: Annotated[
        int,
        typer.Option(metavar="N", min=1, max=2**30, help="Messages kept for a slow subscriber."),
    ] = limits.SUBSCRIBER_QUEUE_MESSAGES,
    max_memory: Annotated[
        float | None,
        typer.Option(
            metavar="MB", min=1, help="Refuse streams that need more. [default: 3/4 of the memory]"
        ),
    ] = None,
    record_limit: Annotated[
        float | None,
        typer.Option(metavar="MB", min=0, help="Stop recording when the folder holds this much."),
    ] = None,
) -> None:
    """Run the daemon: samples in, events out. Ctrl-C or SIGTERM stops it."""
    from streammlva.monitor.daemon import Daemon

    with Daemon(
        settings,
        model=model,
        listen=listen,
        publish=publish,
        record=record,
        state=state,
        metrics=metrics,
        key=key,
        allow=allow or (),
        insecure=insecure,
        workers=workers,
        scheduler=scheduler,
        shards=shards,
        max_streams=max_streams,
        idle_timeout_s=idle_timeout,
        queue_messages=queue,
        max_memory_mb=max_memory,
        record_limit_mb=record_limit,
    ) as daemon:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: daemon.stop())
        # A full collection over the libraries' objects would hold up every stream.
        gc.freeze()
        if daemon.metrics:
            logger.info("metrics on http://%s/metrics", daemon.metrics)
        logger.info("listening on %s, publishing on %s", daemon.listen, daemon.publish)
        daemon.run()
    logger.info("stopped")
