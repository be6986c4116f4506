"""The dashboard's web server: its pages, their scripts, and read-only snapshots."""

import json
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from mapest.client import Subscriber
from mapest.errors import MapestError
from mapest.plant import Plant
from mapest.plant.service import is_loopback
from mapest.support.extras import require_extra
from mapest.view.monitor import TOPICS, Monitor
from mapest.view.past import past_of
from mapest.view.site import Site

STATIC = Path(__file__).parent / "static"
TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'self'"
)


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, source: Monitor | Site) -> None:
        require_extra("dashboard", "plotly")
        spec = find_spec("plotly")
        assert spec and spec.origin
        self.files = {f"/{path.name}": path for path in STATIC.iterdir()}
        self.files |= {
            "/": STATIC / ("overview.html" if isinstance(source, Site) else "index.html"),
            "/plotly.js": Path(spec.origin).parent / "package_data" / "plotly.min.js",
        }
        if isinstance(source, Site):
            self.files["/plant"] = STATIC / "index.html"
        self.source, self.local = source, is_loopback(host)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def data(self, path: str, query: str) -> dict[str, Any] | None:
        source, file = self.source, parse_qs(query).get("file", [""])[0]
        if path == "/overview" and isinstance(source, Site):
            return source.overview()
        if path not in ("/data", "/history"):
            return None
        if (monitor := source.monitor(file) if isinstance(source, Site) else source) is None:
            return None
        return monitor.snapshot() if path == "/data" else past_of(monitor.plant)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        with suppress(ConnectionError, ValueError):
            # Check the Host header, or any web page could read the plant's data by DNS rebinding.
            if self.server.local and not is_loopback(urlsplit(f"//{self.headers['Host']}").hostname or ""):
                self.send_error(HTTPStatus.FORBIDDEN, "Open this page as 127.0.0.1 or localhost")
            elif data := self.server.data(path, query):
                self._send("application/json", json.dumps(data).encode())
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
        # A browser that keeps Plotly keeps its compiled code too, and opens the next page faster.
        self.send_header("Cache-Control", "max-age=604800" if self.path == "/plotly.js" else "no-store")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def dashboard(plant: Plant, host: str, port: int) -> Iterator[str]:
    """Serves while the block runs, and gives the page's address. Port 0 takes a free one."""
    monitor = Monitor(plant)
    with (
        _open(host, port, monitor) as server,
        Subscriber.from_file(plant, topics=TOPICS) as daemon,
        _serving(server, host, lambda: monitor.listen(daemon, 0.2)) as address,
    ):
        yield address


@contextmanager
def site_dashboard(paths: Sequence[Path], host: str, port: int) -> Iterator[str]:
    """The same for several plant files or folders. The page is an overview that leads to each plant."""
    with (
        closing(Site(paths)) as site,
        _open(host, port, site) as server,
        _serving(server, host, lambda: site.listen(0.2)) as address,
    ):
        yield address


def _open(host: str, port: int, source: Monitor | Site) -> _Server:
    try:
        return _Server(host, port, source)
    except OSError as error:
        raise MapestError(
            f"cannot listen on {host}:{port}: {error.strerror}; choose another --port"
        ) from None


@contextmanager
def _serving(server: _Server, host: str, listen_a_while: Callable[[], None]) -> Iterator[str]:
    stop = threading.Event()

    def listen() -> None:
        while not stop.is_set():
            listen_a_while()

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/"
    finally:
        stop.set()
        server.shutdown()
        listener.join()
