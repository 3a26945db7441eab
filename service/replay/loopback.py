"""What the replay's servers share: a thread each, on the loopback interface only."""

import contextlib
import socket
import socketserver
import sys
import threading
from typing import Any, Self

from service.errors import InputError
from service.replay.tape import Tape


class LoopbackServer(socketserver.ThreadingTCPServer):
    """Serves for the length of a `with` block, and then drops its connections."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(
        self, tape: Tape, handler: type[socketserver.BaseRequestHandler], port: int
    ) -> None:
        try:
            super().__init__(("127.0.0.1", port), handler)
        except OSError as error:
            raise InputError(f"cannot listen on 127.0.0.1:{port}: {error.strerror}") from None
        self.tape = tape
        self.port: int = self.socket.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self._open: set[socket.socket] = set()

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
        for connection in list(self._open):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._open.add(request)
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        self._open.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # clients may leave at any time
            super().handle_error(request, client_address)
