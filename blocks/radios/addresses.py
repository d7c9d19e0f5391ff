"""Network addresses."""

import contextlib
import ipaddress
import re
import socket
from urllib.parse import urlsplit

from aodflow.dsp.errors import InputError


def host_and_port(address: str, default_port: int | None = None) -> tuple[str, int]:
    """The parts of `[scheme://][host]:port`. With no host, it is loopback."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname or "127.0.0.1", default_port if parts.port is None else parts.port
    except ValueError:
        port = None
    if port is None:
        raise InputError(f"{address!r} has no valid port; write it as HOST:PORT, such as 127.0.0.1:5555")
    return host, port


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def tcp_address(address: str) -> str:
    """ZeroMQ's form of an address with any scheme."""
    host, port = host_and_port(address)
    if host == "localhost":
        host = "127.0.0.1"  # ZeroMQ binds to no host names
    elif typed := re.search(re.escape(host), address.rpartition("://")[2], re.IGNORECASE):
        host = typed[0]  # it may be an interface's name, in which case matters
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def free_ports(count: int) -> list[int]:
    """Loopback ports that nothing uses just now."""
    with contextlib.ExitStack() as held:
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]
