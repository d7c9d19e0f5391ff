"""GNU Radio's wire forms, against bytes that the real program produced and against damage."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aodflow.blocks import Kind, Tag
from aodflow.blocks.radios.framing import Framer
from aodflow.blocks.radios.gr_decoder import GrDecoder
from aodflow.blocks.stream import join_runs
from aodflow.dsp import InputError
from aodflow.formats import pmt
from aodflow.formats.gr_messages import pack_header, parse_message
from support.damage import damaged
from support.scenes import assert_right, codebook, estimated, snapshots

OBSERVED = [
    (True, "00"),
    (None, "06"),
    ("ab", "02 00 02 61 62"),
    (-2, "03 ff ff ff fe"),
    (2**40, "0d 00 00 01 00 00 00 00 00"),
    (1 - 2j, "05 3f f0 00 00 00 00 00 00 c0 00 00 00 00 00 00 00"),
    (pmt.Pair("a", 1), "07 02 00 01 61 03 00 00 00 01"),
    ([True], "08 00 00 00 01 00"),
    ({"a": 1}, "09 07 02 00 01 61 03 00 00 00 01 06"),
    ((pmt.Uint64(5), 0.25), "0c 00 00 00 02 0b 00 00 00 00 00 00 00 05 04 3f d0 00 00 00 00 00 00"),
    (np.array([1 - 2j], np.complex64), "0a 0a 00 00 00 01 01 00 3f 80 00 00 c0 00 00 00"),
]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | st.text(max_size=9),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner, min_size=1, max_size=4),
)
STAMPS = [Tag(0, "rx_time", (pmt.Uint64(7), 0.5)), Tag(0, "rx_rate", 1e6)]


@pytest.mark.parametrize(("value", "text"), OBSERVED)
def test_pmt_bytes(value, text):
    assert pmt.encode(value) == bytes.fromhex(text)
    assert pmt.Decoder(bytes.fromhex(text)).value() == value


@given(VALUES)
def test_pmt_round_trip(value):
    assert pmt.Decoder(pmt.encode(value)).value() == value


@settings(max_examples=500)
@given(VALUES.flatmap(lambda value: damaged(pack_header(0, [*STAMPS, Tag(3, "k", value)]) + bytes(range(64)))))
def test_a_damaged_message_is_decoded_or_counted(message):
    decoder = GrDecoder(Framer(Kind.IQ, None, None), "cf32")
    chunks = [*decoder.feed([message]), *decoder.flush()]
    assert sum(chunk.data.nbytes for chunk in chunks) <= len(message) * (1 - decoder.malformed)


@pytest.mark.parametrize(
    "body",
    [
        struct.pack("<QQ", 0, 2**40),
        struct.pack("<QQQ", 0, 1, 0) + b"\x07" * 10**6,
        struct.pack("<QQQ", 0, 1, 0) + b"\x08\xff\xff\xff\xff" + b"\x06" * 10**6,
        struct.pack("<QQQ", 0, 1, 0) + b"\x0a\x0b\xff\xff\xff\xff\x01\x00",
    ],
    ids=["tags", "nesting", "values", "length"],
)
def test_messages_past_the_limits_are_refused(body):
    with pytest.raises(pmt.MalformedMessage):
        parse_message([b"\xf0\x5f\x01" + body])


def _decode(messages, kind=Kind.SNAPSHOTS, beams=None, lossy=False):
    decoder = GrDecoder(Framer(kind, beams or codebook(), None, lossy), None)
    chunks = [chunk for frames in messages for chunk in decoder.feed(frames)]
    return join_runs([*chunks, *decoder.idle()]), decoder


def _messages(raw, unit, tagged=True, tags=(), seed=0):
    edges = np.unique([0, len(raw) // unit, *np.random.default_rng(seed).integers(len(raw) // unit, size=40)]).tolist()
    for first, last in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        header = pack_header(first, [tag for tag in tags if first <= tag.item < last]) if tagged else b""
        yield [header + raw[first * unit : last * unit]]


@pytest.mark.parametrize(
    ("integers", "unit", "tagged"),
    [(False, 1, False), (False, 8, True), (False, 64, True), (True, 1, False), (True, 2, True), (True, 32, True)],
)
def test_any_cuts_format_and_tagging_are_recognised(integers, unit, tagged):
    data = np.round(snapshots(2000) * 20)
    raw = (data.view(np.float32).astype("<i2") if integers else data).tobytes()
    (chunk,), decoder = _decode(_messages(raw, unit, tagged))
    np.testing.assert_array_equal(chunk.data * (32768 if integers else 1), data)
    assert (decoder.tagged, decoder.sample_format) == (tagged, "ci16" if integers else "cf32")


@pytest.mark.parametrize("unit", [8, 64])
def test_a_late_start_and_lost_messages_keep_the_beams_in_order(unit):
    data = snapshots(4000)
    messages = [each for number, each in enumerate(_messages(data.tobytes(), unit)) if number not in (0, 1, 9, 20, 21)]
    chunks, decoder = _decode(messages)
    joined_at = len(data) - chunks[-1].stop
    for chunk in chunks:
        np.testing.assert_array_equal(chunk.data, data[joined_at + chunk.start : joined_at + chunk.stop])
    assert len(chunks) == 3 and sum(map(len, chunks)) + decoder.framer.lost_items == chunks[-1].stop


def test_rx_time_shows_what_the_radio_lost():
    data = snapshots(1000).ravel()
    delivered = np.delete(data, np.s_[3001:3334])
    tags = [*STAMPS, Tag(2000, "rx_time", (pmt.Uint64(7), 0.502)), Tag(3001, "rx_time", (pmt.Uint64(7), 0.503334))]
    before, after = _decode(_messages(delivered.tobytes(), 8, tags=tags), Kind.IQ)[0]
    assert (before.stop, after.start, after.rate) == (3001, 3334, 1e6)
    assert after.tags == (Tag(3334, "gap", {"lost": 333, "cause": "overflow"}),)
    assert_right(estimated(_decode(_messages(delivered.tobytes(), 8, tags=tags))[0]), least=17)
    with pytest.raises(InputError, match="order is lost"):
        _decode(_messages(delivered.tobytes(), 8, tags=tags[-1:]))


@pytest.mark.parametrize("late", range(8))
def test_with_no_header_the_beam_order_is_found_from_the_data(late):
    raw = snapshots(1000).tobytes()[8 * late :]
    assert_right(estimated(_decode(_messages(raw, 8, tagged=False), lossy=True)[0]), least=18)


def test_the_last_snapshots_do_not_wait_for_ever_for_a_check():
    raw = snapshots(2010).tobytes()
    (chunk,), _ = _decode([[raw[:-635]], [raw[-635:]]], lossy=True)
    assert chunk.data.tobytes() == raw


def test_a_beam_order_that_cannot_be_found_is_refused():
    sweep = codebook(((-90, 90),), "dft")
    with pytest.raises(InputError, match="several places fit"):
        _decode(_messages(snapshots(200, [20], beams=sweep).tobytes()[24:], 8, tagged=False), beams=sweep, lossy=True)


def test_keys_split_headers_junk_and_a_restart():
    data = snapshots(400)
    first, second = data[:200].tobytes(), data[200:].tobytes()
    messages = [
        [b"iq", pack_header(0, []), first],
        [b"junk" * 8],
        [b"\xf0\x5f\x01"],
        [b"iq", pack_header(1600, []) + second],
    ]
    (chunk,), decoder = _decode([*messages, [pack_header(0, []) + first]])
    np.testing.assert_array_equal(chunk.data, np.vstack([data, data[:200]]))
    assert (decoder.malformed, chunk.tags) == (2, (Tag(400, "gap", {"lost": None, "cause": "restart"}),))


@pytest.mark.parametrize("unit", [8, 64])
def test_a_slow_stream_joined_late_keeps_the_beams_in_order(unit):
    data = snapshots(33)
    decoder, chunks = GrDecoder(Framer(Kind.SNAPSHOTS, codebook(), None), "cf32"), []
    for first in (3, 13, 23):
        chunks += decoder.feed([pack_header(first * 64 // unit, []) + data[first : first + 10].tobytes()])
        chunks += decoder.idle()
    (chunk,) = join_runs(chunks)
    np.testing.assert_array_equal(chunk.data, data[3:])


def test_an_offset_that_counts_something_unknown_is_refused():
    raw = snapshots(10).tobytes()
    with pytest.raises(InputError, match="what its offsets count"):
        _decode([[pack_header(3, []) + raw], [pack_header(0, []) + raw]])


def test_an_uncounted_loss_keeps_the_order_only_in_vectors_of_a_snapshot():
    pair = codebook(((15, 25),), beams=2)
    data, tags = snapshots(500, [20], beams=pair), [Tag(301, "rx_time", (pmt.Uint64(7), 0.5))]
    (chunk,), _ = _decode(_messages(data.tobytes(), 16, tags=tags), beams=pair)
    assert chunk.tags == (Tag(301, "gap", {"lost": None, "cause": "overflow"}),)
    with pytest.raises(InputError, match="order is lost"):
        _decode(_messages(data.tobytes(), 8, tags=tags), beams=pair)


def test_silence_joined_late_is_passed_on():
    (chunk,), _ = _decode([[pack_header(first, []) + bytes(640)] for first in (3, 13)])
    assert chunk.data.shape == (20, 8)
