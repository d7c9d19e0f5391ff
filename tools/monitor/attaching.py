"""Reaching a running graph from another process, through a socket that only its user can open."""

import http.client
import logging
import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from aodflow.dsp.errors import InputError
from aodflow.tools.monitor.server import Answer, ApiServer, Reply

log = logging.getLogger(__name__)


def _folder() -> Path:
    folder = Path(os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir()) / f"aodflow-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is open to other users")
    return folder


@contextmanager
def attachable(answer: Answer) -> Iterator[None]:
    """Serve `answer` to `aodflow monitor`. A run does not fail for want of this."""
    try:
        path = _folder() / f"{os.getpid()}.sock"
        path.unlink(missing_ok=True)
        server = ApiServer(socket.AF_UNIX, str(path), answer)
    except OSError as error:
        log.info("aodflow monitor will not find this run: %s", error)
        yield
        return
    with server:
        server.serve()
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def _forward(path: Path, target: str, body: bytes | None) -> Reply:
    connection = http.client.HTTPConnection("localhost")
    connection.sock = socket.socket(socket.AF_UNIX)
    connection.sock.settimeout(8)
    try:
        connection.sock.connect(str(path))
        connection.request("GET" if body is None else "POST", target, body)
        response = connection.getresponse()
        return Reply(response.status, response.getheader("Content-Type", ""), response.read())
    except (OSError, ValueError, http.client.HTTPException):
        return Reply.error(502, "the graph has ended or does not answer")
    finally:
        connection.close()


def attach_to(process: str | None) -> Answer:
    """The answers of the graph in this process, or of the only one that runs."""
    titles = {}
    for path in sorted(_folder().glob("*.sock")):
        try:
            os.kill(int(path.stem), 0)
        except (OSError, ValueError):
            with suppress(OSError):
                path.unlink()  # left by a run that was killed
        else:
            if (reply := _forward(path, "/api/title", None)).status == 200:
                titles[path.stem] = reply.body.decode()
    listed = ", ".join(f"{number} ({title})" for number, title in titles.items())
    if not titles:
        raise InputError("no graph of yours runs on this machine; start one with aodflow run or aodflow estimate")
    if process not in titles and (process is not None or len(titles) > 1):
        raise InputError(f"name one of the running graphs by its process id: {listed}")
    return partial(_forward, _folder() / f"{process or next(iter(titles))}.sock")
