"""Opening ZeroMQ sockets, with errors that say what to do."""

import contextlib
import logging

import zmq

from aodflow.blocks.radios.addresses import host_and_port, is_loopback
from aodflow.dsp.errors import InputError, unknown_name

Socket = zmq.Socket[bytes]

_LOOPBACK_INTERFACES = ("lo", "lo0")  # ZeroMQ binds to an interface by its name

log = logging.getLogger(__name__)


def attach(socket: Socket, address: str, bind: bool, unprotected_hint: str | None) -> None:
    """Bind or connect. Binding beyond loopback warns, with the hint, unless the hint is None."""
    socket.ipv6 = "[" in address
    socket.reconnect_ivl = 25
    socket.reconnect_ivl_max = 250
    try:
        if bind:
            socket.bind(address)
        else:
            socket.connect(address)
    except zmq.ZMQError as error:
        reason = zmq.strerror(error.errno or 0)
        remedy = "stop what uses it, or choose another port" if error.errno == zmq.EADDRINUSE else "check the address"
        raise InputError(f"cannot {'bind' if bind else 'connect to'} {address}: {reason}; {remedy}") from None
    if bind and unprotected_hint and address.startswith("tcp://") and not _stays_local(address):
        log.warning("%s is open to the network with no encryption or authentication; %s", address, unprotected_hint)


def _stays_local(address: str) -> bool:
    host, _ = host_and_port(address)
    return host in _LOOPBACK_INTERFACES or is_loopback(host)


def redial(socket: Socket, address: str) -> None:
    """Drop the connection, if there still is one, and make a new one."""
    with contextlib.suppress(zmq.ZMQError):
        socket.disconnect(address)
    socket.connect(address)


def socket_type(address: str, types: dict[str, zmq.SocketType], key: str = "") -> zmq.SocketType:
    """The type that the address's scheme names."""
    scheme = address.partition("://")[0]
    if scheme not in types:
        raise unknown_name("scheme", scheme, types)
    host_and_port(address)
    if key and types[scheme] not in (zmq.SUB, zmq.XPUB):
        raise InputError(f"only PUB and SUB sockets have keys; leave the key out for {address}")
    return types[scheme]
