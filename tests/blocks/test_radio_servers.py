"""rtl_tcp and srsRAN, against stand-ins that follow their sources."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from aodflow import blocks
from aodflow.blocks.radios.addresses import tcp_address
from aodflow.dsp import InputError, save_codebook
from aodflow.flowgraphs import Flowgraph
from aodflow.formats.gr_messages import MOST_MESSAGE_BYTES
from support.harness import drive
from support.processes import aodflow, free_port, json_rows
from support.radios import RtlTcpStandIn
from support.scenes import assert_right, codebook, on_air


@pytest.mark.long
def test_rtl_tcp_is_tuned_read_and_reconnected():
    parts = on_air(9, waveform="narrow", cfo_hz=-31e3)[0].data.view(np.float32)
    samples = np.rint(parts * 128 + 127.5).astype(np.uint8).tobytes()

    def serve(server):
        for ending in (b"\x80", b""):  # the first connection dies in the middle of a sample
            with server.accept()[0] as client:
                commands = client.recv(20, socket.MSG_WAITALL)
                client.sendall(b"RTL0" + struct.pack(">II", 5, 29) + samples + ending)
        return dict(struct.iter_unpack(">BI", commands))

    save_codebook(codebook(), "cb.npz")
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        server.settimeout(100)
        told, address = pool.submit(serve, server), f"rtl-tcp://127.0.0.1:{server.getsockname()[1]}"
        done = aodflow(
            "estimate",
            address,
            "--codebook=cb.npz",
            "--waveform=narrow",
            "--frequency=868e6",
            "--gain=20.7",
            "--windows=16",
        )
    assert told.result() == {1: 868_000_000, 2: 1_920_000, 3: 1, 4: 207}
    assert_right(rows := json_rows(done.stdout), least=16)
    assert [row.get("after_gap", False) for row in rows].count(True) == 1


def test_a_new_gain_leaves_a_gap_so_that_no_sweep_has_two_gains():
    with RtlTcpStandIn(np.full(1, 0.05)) as radio:
        source = blocks.RtlTcpSource(address=radio.address, rate=250e3, gain_db=20)
        source.check()
        source.start()
        chunks = filter(None, source.generate())
        before = next(chunks)
        source.update("gain_db", 40)
        after = next(chunks)
        source.close()
    assert after.start - before.stop == 62_500
    assert after.tags == (blocks.Tag(after.start, "gap", {"lost": 62_500, "cause": "retuning"}),)
    assert np.abs(before.data.real - 0.05).max() < 0.01 and np.abs(after.data.real - 0.5).max() < 0.01


@pytest.mark.parametrize("rate", [100e3, 225e3, 300_001, 900e3, 3.3e6])
def test_a_rate_that_rtl_tcp_would_ignore_is_refused(rate):
    with pytest.raises(InputError, match="cannot sample at"):
        blocks.RtlTcpSource(rate=rate).check()


def test_an_interfaces_name_stays_as_typed_and_lo_is_local(caplog):
    assert tcp_address("gr-pub://enP8p1s0:5555") == "tcp://enP8p1s0:5555"
    drive(blocks.GrSink(address=f"gr-pub://lo:{free_port()}"), [])
    assert not caplog.records


def _receive(address, items, **options):
    source, kept = blocks.GrSource(address=address, **options), blocks.Collector()
    return source, kept, Flowgraph().chain(source, blocks.Head(items=items), kept).start()


def test_srsrans_transmitter_gets_one_byte_requests():
    data, port = on_air(1)[0].data, free_port()
    with zmq.Context() as context, context.socket(zmq.REP) as socket:
        socket.bind(f"tcp://127.0.0.1:{port}")
        _, kept, run = _receive(f"gr-req://127.0.0.1:{port}", len(data))
        for piece in np.array_split(data, 5):
            assert len(socket.recv()) == 1
            socket.send(piece.tobytes())
        run.wait()
    np.testing.assert_array_equal(kept.data, data)


def test_srsrans_receiver_is_answered_with_bare_samples():
    data, port, heard = on_air(1)[0].data, free_port(), b""
    np.save("iq.npy", data)
    graph = Flowgraph().chain(
        blocks.IqFileSource(path="iq.npy"), blocks.GrSink(address=f"gr-rep://127.0.0.1:{port}", tags=False)
    )
    with graph.start(), zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.connect(f"tcp://127.0.0.1:{port}")
        while len(heard) < data.nbytes:
            socket.send(b"\xff")
            heard += socket.recv()
    assert heard == data.tobytes()


def test_an_oversized_message_is_counted_and_the_stream_goes_on():
    data, port = on_air(1)[0].data, free_port()
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.bind(f"tcp://127.0.0.1:{port}")
        source, kept, run = _receive(f"gr-sub://127.0.0.1:{port}", len(data))
        for message in (bytes(MOST_MESSAGE_BYTES + 8), data.tobytes()):
            while socket.recv() != b"\x01":
                pass
            socket.send(message)
        run.wait()
    np.testing.assert_array_equal(kept.data, data)
    assert source.counters()["malformed"] == 1
