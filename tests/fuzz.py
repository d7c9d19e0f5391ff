"""Coverage-guided fuzzing of a parser: `python tests/fuzz.py wire|gr [libFuzzer options]`. It needs atheris."""

import logging
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris
import msgpack

import aodflow.dsp  # noqa: F401  (Numba's kernels must be loaded as they are, not instrumented)

with atheris.instrument_imports(include=["aodflow"]):
    from aodflow.blocks import Kind, Tag
    from aodflow.blocks.radios import framing, gr_decoder
    from aodflow.flowgraphs import wire
    from aodflow.formats import gr_messages, pmt

HEADER, *FRAMES = msgpack.unpackb((Path(__file__).parent / "fixtures" / "v1" / "message.msgpack").read_bytes())
TAGS = [Tag(0, "rx_rate", 1e6), Tag(1, "rx_time", (pmt.Uint64(1), 0.5)), Tag(2, "k", {"a": [1j, None]})]
GR_MESSAGE = (
    gr_messages.pack_header(0, TAGS)
    + bytes(32)
    + b"||"
    + gr_messages.pack_header(6, [TAGS[1]._replace(item=7)])
    + bytes(32)
)


def fuzz_wire(data):
    with suppress(pmt.MalformedMessage):
        header = wire.parse_header(data)
        if header["type"] == "data":
            wire.parse_chunk(header, FRAMES, None)


def fuzz_gr(data):
    decoder = gr_decoder.GrDecoder(framing.Framer(Kind.IQ, None, None), None)
    for message in data.split(b"||"):
        list(decoder.feed([message]))
        list(decoder.flush())


if __name__ == "__main__":
    logging.disable()
    target, seed = {"wire": (fuzz_wire, HEADER), "gr": (fuzz_gr, GR_MESSAGE)}[sys.argv[1]]
    with tempfile.TemporaryDirectory() as corpus:
        Path(corpus, "seed").write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, "-max_total_time=60", "-rss_limit_mb=1000", *sys.argv[2:]], target)
        atheris.Fuzz()
