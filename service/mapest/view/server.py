"""The dashboard's web server: a page, its scripts, and one read-only snapshot."""

import json
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from mapest.client import Subscriber
from mapest.errors import MapestError
from mapest.plant import Plant
from mapest.plant.service import is_loopback
from mapest.support.extras import require_extra
from mapest.view.monitor import TOPICS, Monitor

STATIC = Path(__file__).parent / "static"
TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'self'"
)


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, monitor: Monitor) -> None:
        require_extra("dashboard", "plotly")
        spec = find_spec("plotly")
        assert spec and spec.origin
        self.files = {f"/{path.name}": path for path in STATIC.iterdir()}
        self.files |= {
            "/": STATIC / "index.html",
            "/plotly.js": Path(spec.origin).parent / "package_data" / "plotly.min.js",
        }
        self.monitor, self.local = monitor, is_loopback(host)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        with suppress(ConnectionError, ValueError):
            # Check the Host header, or any web page could read the plant's data by DNS rebinding.
            if self.server.local and not is_loopback(urlsplit(f"//{self.headers['Host']}").hostname or ""):
                self.send_error(HTTPStatus.FORBIDDEN, "Open this page as 127.0.0.1 or localhost")
            elif path == "/data":
                self._send("application/json", json.dumps(self.server.monitor.snapshot()).encode())
            elif file := self.server.files.get(path):
                self._send(TYPES[file.suffix], file.read_bytes())
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, kind: str, content: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Content-Security-Policy", POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def dashboard(plant: Plant, host: str, port: int) -> Iterator[str]:
    """Serves while the block runs, and gives the page's address. Port 0 takes a free one."""
    monitor, stop = Monitor(plant), threading.Event()
    try:
        server = _Server(host, port, monitor)
    except OSError as error:
        raise MapestError(
            f"cannot listen on {host}:{port}: {error.strerror}; choose another --port"
        ) from None
    with server, Subscriber.from_file(plant, topics=TOPICS) as daemon:

        def listen() -> None:
            while not stop.is_set():
                monitor.listen(daemon, 0.2)

        listener = threading.Thread(target=listen, daemon=True)
        listener.start()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/"
        finally:
            stop.set()
            server.shutdown()
            listener.join()
