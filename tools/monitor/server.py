"""The monitor's HTTP server. The page polls, so a stalled browser costs the graph nothing."""

import hmac
import importlib.util
import ipaddress
import json
import logging
import os
import secrets
import socket
import socketserver
import threading
from collections.abc import Callable, Iterable
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, NamedTuple, Self

from aodflow.blocks.radios.addresses import host_and_port, is_loopback
from aodflow.dsp.errors import InputError

_MOST_BODY_BYTES = 4096
_MOST_CONNECTIONS = 64
_STATIC = Path(__file__).with_name("static")
_OWN_FILES = {"/": _STATIC / "index.html"} | {
    f"/{file.name}": file for file in _STATIC.iterdir() if file.suffix in (".js", ".css")
}
_BOKEH_FILES = ("/bokeh.min.js", "/bokeh-api.min.js")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"

log = logging.getLogger(__name__)


class Reply(NamedTuple):
    status: int
    content_type: str
    body: bytes

    @classmethod
    def json(cls, value: Any, status: int = 200) -> "Reply":
        return cls(status, "application/json", json.dumps(value).encode())

    @classmethod
    def error(cls, status: int, message: str) -> "Reply":
        return cls.json({"error": message}, status)


Answer = Callable[[str, bytes | None], Reply]
"""From a path with its query, and the body of a POST, to the reply."""


class _Handler(BaseHTTPRequestHandler):
    server: "ApiServer"
    timeout = 10

    def do_GET(self) -> None:
        self._send(self.server.refusal(self.headers, control=False) or self.server.answer(self.path, None))

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not (length.isascii() and length.isdigit() and len(length) < 8) or int(length) > _MOST_BODY_BYTES:
            self._send(Reply.error(413, f"a control is a JSON object of at most {_MOST_BODY_BYTES} bytes"))
            return
        body = self.rfile.read(int(length))
        self._send(self.server.refusal(self.headers, control=True) or self.server.answer(self.path, body))

    def _send(self, reply: Reply) -> None:
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(reply.body)

    def log_message(self, *ignored: Any) -> None:
        pass


class ApiServer(socketserver.ThreadingTCPServer):
    """Serves `answer` on a bounded number of threads."""

    daemon_threads = allow_reuse_address = True
    block_on_close = False
    request_queue_size = _MOST_CONNECTIONS

    def __init__(self, family: socket.AddressFamily, address: Any, answer: Answer) -> None:
        self.address_family, self.answer = family, answer
        self._places = threading.Semaphore(_MOST_CONNECTIONS)
        self._serving = False
        super().__init__(address, _Handler)

    def refusal(self, headers: Any, control: bool) -> Reply | None:
        """Why a request with these headers is not served, if it is not."""
        return None

    def serve(self) -> None:
        self._serving = True
        threading.Thread(target=self.serve_forever, args=(0.05,), name="monitor", daemon=True).start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except OSError:
            pass  # the browser has gone
        finally:
            self._places.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        if self._serving:
            self.shutdown()
        self.server_close()


class MonitorServer(ApiServer):
    """Adds the page, and guards against other sites. Beyond loopback, controls need a token.

    `other_names` are host names that lead here, such as a proxy's. They may be beyond loopback too.
    """

    def __init__(self, address: str, answer: Answer, other_names: Iterable[str] = ()) -> None:
        self._host, port = host_and_port(f":{address}" if address.isdigit() else address)
        self._api = answer
        self._other_names = {host_and_port(name, 80)[0].lower() for name in other_names}
        private = is_loopback(self._host) and not self._other_names
        self.token = None if private else os.environ.get("AODFLOW_TOKEN") or secrets.token_urlsafe(18)
        try:
            super().__init__(
                socket.AF_INET6 if ":" in self._host else socket.AF_INET, (self._host, port), self._page_or_api
            )
        except OSError as error:
            raise InputError(
                f"cannot serve the monitor on {address}: {error.strerror}; choose another address or port"
            ) from None

    def serve(self) -> None:
        super().serve()
        host = (
            socket.gethostname()
            if self._host in ("0.0.0.0", "::")
            else f"[{self._host}]"
            if ":" in self._host
            else self._host
        )
        log.info("monitor: http://%s:%d/%s", host, self.server_address[1], f"#token={self.token}" if self.token else "")
        if self.token:
            log.warning(
                "the monitor is open to the network without encryption; anyone may watch, and controls need the token"
            )

    def _page_or_api(self, target: str, body: bytes | None) -> Reply:
        path = target.partition("?")[0]
        if body is None and path in _OWN_FILES:
            file = _OWN_FILES[path]
        elif body is None and path in _BOKEH_FILES and (bokeh := importlib.util.find_spec("bokeh")):
            file = Path(str(bokeh.origin)).parent / "server" / "static" / "js" / path[1:]
        else:
            return self._api(target, body)
        return Reply(200, f"{_TYPES[file.suffix]}; charset=utf-8", file.read_bytes())

    def _knows(self, header: str) -> bool:
        """Another name may be an attacker's, pointed at this machine. An address cannot be."""
        try:
            host, _ = host_and_port(header, 80)
        except InputError:
            return False
        if not header or self.token is None:
            return bool(header) and is_loopback(host)
        try:
            return bool(ipaddress.ip_address(host))
        except ValueError:
            return host.lower() in ("localhost", self._host.lower(), socket.gethostname().lower(), *self._other_names)

    def refusal(self, headers: Any, control: bool) -> Reply | None:
        host = headers.get("Host", "")
        if not self._knows(host):
            return Reply.error(403, "unknown Host; use the address that aodflow printed, or give it --allow-host")
        if headers.get("Origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return Reply.error(403, "requests from other origins are refused")
        if control and headers.get_content_type() != "application/json":
            return Reply.error(415, "send a control as application/json")
        offered = headers.get("Authorization", "").encode(errors="replace")
        if control and self.token and not hmac.compare_digest(offered, f"Bearer {self.token}".encode()):
            return Reply.error(401, "controls need the token; open the address that aodflow printed")
        return None
