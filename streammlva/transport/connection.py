"""A client's socket to one daemon. A failed handshake is raised as an error with its cause."""

import contextlib
import uuid

import zmq
from zmq.utils.monitor import recv_monitor_message

from streammlva.errors import InputError
from streammlva.transport import endpoints
from streammlva.transport.keys import KeyPath, read_key_pair, read_public_key

# A starting daemon waits a little longer than twice this for the subscribers that came first.
_RECONNECT_MS = 50
# A daemon that is killed in mid-handshake also hangs up, but not five times running.
_HANG_UPS = 5
_WATCHED = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_DISCONNECTED
)


class Connection:
    """ZeroMQ reports a failed handshake only to `watcher`: call `check` when that is readable."""

    def __init__(
        self, kind: zmq.SocketType, endpoint: str, key: KeyPath | None, server_key: KeyPath | None
    ) -> None:
        endpoints.parse_host(endpoint)
        if (key is None) != (server_key is None):
            raise InputError("encryption needs both this client's key and the daemon's server key")
        keys = (*read_key_pair(key), read_public_key(server_key)) if key and server_key else None
        self.endpoint = endpoint
        self._has_key = keys is not None
        self._ever_accepted = False
        self._hang_ups = 0
        endpoints.raise_descriptor_limit()
        context: zmq.SyncContext = zmq.SyncContext.instance()
        self.socket = context.socket(kind)
        endpoints.prepare(self.socket, endpoint)
        self.socket.reconnect_ivl = _RECONNECT_MS
        # A sender keeps its own queue; a second one in the socket would deliver stale messages.
        self.socket.immediate = kind == zmq.DEALER
        if keys:
            socket = self.socket
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys
        self.watcher = self.socket.get_monitor_socket(_WATCHED, f"inproc://{uuid.uuid4()}")
        try:
            self.socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {endpoint}: {error.strerror}") from None

    def check(self) -> None:
        hung_up = False
        while self.watcher.poll(0):
            event = recv_monitor_message(self.watcher)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._ever_accepted = True
            elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise self._refusal("does not allow this key: add its .key file to --allow there")
            elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                raise self._other_security()
            else:
                hung_up = True
        if hung_up and not self._ever_accepted and (found := endpoints.mechanism_at(self.endpoint)):
            # Whichever side sees the mismatch first hangs up, and the other is told no cause.
            if (found == "CURVE") != self._has_key:
                raise self._other_security()
            self._try_again()

    def close(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self.watcher.close(linger=0)
            self.socket.close()

    def _try_again(self) -> None:
        self._hang_ups += 1
        if self._hang_ups >= _HANG_UPS:
            raise self._refusal(
                "hangs up at once: check the server key, and that senders use the --listen "
                "endpoint and subscribers the --publish one"
            )
        # After meeting the wrong kind of socket, ZeroMQ does not try again by itself.
        with contextlib.suppress(zmq.ZMQError):
            self.socket.disconnect(self.endpoint)
        self.socket.connect(self.endpoint)

    def _other_security(self) -> InputError:
        if self._has_key:
            return self._refusal("does not use keys: leave them out, or give the daemon one")
        return self._refusal("asks for keys: give --key and --server-key")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"the daemon at {self.endpoint} {reason}")
