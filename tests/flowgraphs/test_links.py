"""The two ends of a link, driven by hand."""

import contextlib
import stat
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from aodflow.blocks import Kind, Tag
from aodflow.dsp import InputError
from aodflow.flowgraphs import generate_keys, wire
from aodflow.flowgraphs.link_end import QUEUE_BYTES, EndSpec
from aodflow.flowgraphs.link_reader import LinkReader
from aodflow.flowgraphs.link_writer import LinkWriter
from support.processes import free_port
from support.scenes import codebook, snapshot_chunk

TRUTH = Tag(0, "truth", {"time_s": 0.0, "aod_deg": [20.0], "rate_deg_s": [0.0]})


@pytest.fixture
def end():
    address = f"tcp://127.0.0.1:{free_port()}"
    with zmq.Context() as context, contextlib.ExitStack() as stack:

        def open_end(type_, **options):
            spec = {
                "name": "link",
                "address": address,
                "bind": type_ is LinkWriter,
                "kind": Kind.SNAPSHOTS,
                "remote": True,
            }
            return stack.enter_context(contextlib.closing(type_(EndSpec(**spec | options), context)))

        yield open_end


def _next(writer, reader, until=lambda: False):
    while not until():
        writer.service()
        if (chunk := reader.receive()) is not None or reader.ended:
            return chunk
        zmq.zmq_poll([(writer.socket, zmq.POLLIN), (reader.socket, zmq.POLLIN)], 20)
    return None


@pytest.mark.parametrize("writer_binds", [True, False])
def test_a_lossless_link_holds_a_bounded_start_and_delivers_it_all(end, writer_binds):
    writer, chunk, sent = end(LinkWriter, bind=writer_binds), snapshot_chunk(10_000), 0
    while writer.ready:
        writer.send(replace(chunk, start=sent))
        sent += len(chunk)
    writer.end()
    assert QUEUE_BYTES <= sent * 64 < QUEUE_BYTES + chunk.data.nbytes
    reader = end(LinkReader, bind=not writer_binds)
    assert [each.start for each in iter(lambda: _next(writer, reader), None)] == list(range(0, sent, len(chunk)))
    assert (reader.received, reader.lost) == (sent, 0)


def test_a_late_joiner_of_a_live_link_gets_the_codebook_the_state_and_the_count(end):
    writer, whole = end(LinkWriter, live=True), snapshot_chunk(tags=(TRUTH,))
    writer.send(whole.cut(0, 100))
    readers = [end(LinkReader), end(LinkReader)]
    for reader in readers:
        _next(writer, reader, until=lambda reader=reader: reader._session)
    writer.send(whole.cut(100))
    for reader in readers:
        chunk = _next(writer, reader)
        assert chunk.tags == (Tag(100, "gap", {"lost": 100, "cause": "link"}), TRUTH._replace(item=100))
        assert (chunk.codebook.id, reader.lost) == (codebook().id, 100)


def test_a_second_receiver_cannot_take_a_lossless_stream_from_the_first(end, caplog):
    writer, first, whole = end(LinkWriter), end(LinkReader), snapshot_chunk()
    writer.send(whole.cut(0, 100))
    _next(writer, first)
    second = end(LinkReader)
    assert _next(writer, second, until=lambda: first.receive() or "already has its receiver" in caplog.text) is None
    writer.send(whole.cut(100))
    assert _next(writer, first).start == 100


def test_malformed_messages_are_counted_and_skipped(end):
    reader, chunk = end(LinkReader, bind=True), snapshot_chunk()
    good = wire.pack_chunk(chunk, True, (), session=1, epoch=0, sequence=0, position=0)
    with zmq.Context() as context, context.socket(zmq.DEALER) as sender:
        sender.connect(reader.spec.address)
        for frames in ([b""], [b"junk", b"more"], good[:1], [good[0], b"short", good[2]], good):
            sender.send_multipart(frames)
        while (received := reader.receive()) is None:
            reader.socket.poll(50)
    np.testing.assert_array_equal(received.data, chunk.data)
    assert reader.malformed == 4


def test_the_wrong_kind_of_stream_is_named(end):
    writer = end(LinkWriter)
    writer.send(snapshot_chunk())
    with pytest.raises(InputError, match="sends snapshots, not iq"):
        _next(writer, end(LinkReader, kind=Kind.IQ))


@pytest.mark.parametrize("keys", [("stranger", "tx"), ("rx", "stranger"), None], ids=["ours", "theirs", "none"])
def test_with_curve_a_peer_with_the_wrong_key_gets_nothing(end, keys):
    for name in ("tx", "rx", "stranger"):
        generate_keys(name)
    assert stat.S_IMODE(Path("tx.key").stat().st_mode) == 0o600 and "secret" not in Path("tx.pub").read_text()
    writer = end(LinkWriter, secret_key=Path("tx.key"), peer_key=Path("rx.pub"))
    events = writer.socket.get_monitor_socket()
    writer.send(snapshot_chunk())
    wrong = end(
        LinkReader, **{"secret_key": Path(f"{keys[0]}.key"), "peer_key": Path(f"{keys[1]}.pub")} if keys else {}
    )
    assert (
        _next(writer, wrong, lambda: events.poll(0) and recv_monitor_message(events)["event"] == zmq.EVENT_DISCONNECTED)
        is None
    )
    writer.socket.disable_monitor()
    events.close()
    assert not writer.met
    assert len(_next(writer, end(LinkReader, secret_key=Path("rx.key"), peer_key=Path("tx.pub")))) == 500
    assert wrong.receive() is None


def test_binding_beyond_loopback_without_curve_warns(end, caplog):
    generate_keys("tx")
    end(LinkWriter)
    end(LinkWriter, address=f"tcp://0.0.0.0:{free_port()}", secret_key=Path("tx.key"), peer_key=Path("tx.pub"))
    assert not caplog.text
    end(LinkWriter, address=f"tcp://0.0.0.0:{free_port()}")
    assert "aodflow keygen" in caplog.text
