"""CURVE keys, which encrypt a link and admit one known peer."""

import json
import os
from pathlib import Path

import zmq
import zmq.utils.z85

from aodflow.blocks.radios.sockets import Socket
from aodflow.dsp.errors import InputError
from aodflow.formats.atomic import atomic_write, check_writable
from aodflow.formats.text import read_text
from aodflow.formats.validation import check_version

KEY_VERSION = 1
_DOMAIN = "aodflow"


def generate_keys(name: str | os.PathLike[str], *, force: bool = False) -> tuple[Path, Path]:
    """Write `NAME.key`, which only its owner may read, and `NAME.pub`; return the two paths."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    files = {Path(f"{name}.key"): {"public": public, "secret": secret}, Path(f"{name}.pub"): {"public": public}}
    for path in files:
        check_writable(path, force)
    for path, keys in files.items():
        with atomic_write(path, force, private="secret" in keys) as file:
            file.write(json.dumps({"format_version": KEY_VERSION, **keys}).encode() + b"\n")
    secret_path, public_path = files
    return secret_path, public_path


def read_key(path: Path, part: str) -> bytes:
    """The `public` or `secret` key in a file, in ZeroMQ's text form."""
    text = read_text(path)
    try:
        stored = json.loads(text)
        key, version = stored[part].encode(), stored["format_version"]
        if len(zmq.utils.z85.decode(key)) != 32:
            raise ValueError
    except Exception:
        raise InputError(
            f"{path} holds no {part} key; use the {'.key' if part == 'secret' else '.pub'} file from `aodflow keygen`"
        ) from None
    check_version(version, KEY_VERSION, str(path))
    return bytes(key)


class Curve:
    """Secures a socket that has a context of its own. The side that binds checks its peer's key."""

    def __init__(self, socket: Socket, bind: bool, secret_key: Path, peer_key: Path) -> None:
        socket.curve_secretkey, socket.curve_publickey = (
            read_key(secret_key, "secret"),
            read_key(secret_key, "public"),
        )
        peer = read_key(peer_key, "public")
        self._gate = None
        if not bind:
            socket.curve_serverkey = peer
            return
        from zmq.auth.thread import ThreadAuthenticator

        self._peer = peer
        self._gate = ThreadAuthenticator(socket.context)
        self._gate.configure_curve_callback(_DOMAIN, self)
        self._gate.start()
        socket.curve_server, socket.zap_domain = True, _DOMAIN.encode()

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._peer

    def close(self) -> None:
        if self._gate is not None:
            self._gate.stop()
