"""An HTTP server on a thread."""

import socket
import threading

import uvicorn
from fastapi import FastAPI

from service.config.fields import split_address
from service.config.schema import DEFAULT_WEB_PORT
from service.errors import InputError


class WebServer:
    """The port is taken at once, so that a clash stops the daemon before it starts anything."""

    def __init__(self, listen: str) -> None:
        host, port = split_address(listen, DEFAULT_WEB_PORT)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._socket = socket.create_server((host, port), family=family)
        except OSError as error:
            raise InputError(f"cannot listen on {listen}: {error.strerror or error}") from None
        # asyncio does this only for sockets of its own making; without it, answers wait 40 ms.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"
        self._running: tuple[uvicorn.Server, threading.Thread] | None = None

    def start(self, app: FastAPI) -> None:
        config = uvicorn.Config(
            app, log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=2
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([self._socket],), daemon=True)
        thread.start()
        self._running = server, thread

    def stop(self) -> None:
        if self._running:
            self._running[0].should_exit = True
            self._running[1].join(3)
        self._socket.close()
