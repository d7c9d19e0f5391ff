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
from aodflow.formats.raw import decode_samples, encode_samples
from support.damage import damaged
from support.harness import assert_same_streams
from support.scenes import assert_right, codebook, estimated, on_air, snapshots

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


@pytest.mark.long
@given(VALUES)
def test_pmt_round_trip(value):
    assert pmt.Decoder(pmt.encode(value)).value() == value


@pytest.mark.long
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


def _decode(messages, kind=Kind.SNAPSHOTS, beams=None, lossy=False, rate=None):
    decoder = GrDecoder(Framer(kind, beams or codebook(), rate, lossy), None, rate)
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


def _gaps(chunks):
    return [(tag.item, tag.value["lost"], tag.value["cause"]) for chunk in chunks for tag in chunk.tags]


def _tagged_iq(tags, skip=0, **options):
    return _decode(list(_messages(snapshots(1000).tobytes(), 8, tags=tags))[skip:], Kind.IQ, **options)[0]


def _announced(item, frequency=915e6, rate=1e6):
    return [Tag(item, "rx_rate", rate), Tag(item, "rx_freq", frequency)]


def _stamp(item, seconds):
    return Tag(item, "rx_time", (pmt.Uint64(7), seconds))


@pytest.mark.parametrize(
    ("tags", "gaps"),
    [
        ([*_announced(0), *_announced(5000)], [(5000, None, "overflow")]),
        ([*_announced(0), *_announced(5000, 868e6)], [(5000, None, "frequency")]),
        ([*_announced(0), Tag(5000, "rx_freq", 868e6)], [(5000, 0, "frequency")]),
        ([*_announced(0), _stamp(0, 0.0), *_announced(5000, 868e6), _stamp(5000, 0.005)], [(5000, 0, "frequency")]),
        ([*_announced(0), _stamp(0, 0.0), *_announced(5000), _stamp(5000, 0.005)], []),
        ([*_announced(0), Tag(3000, "rx_rate", 1e6), Tag(5000, "rx_freq", 915e6)], []),
        (_announced(16), []),
    ],
    ids=["no clock", "retuned", "frequency alone", "retuned in time", "stamped in time", "one repeated", "delayed"],
)
def test_repeated_tags_are_a_gap_only_where_they_show_a_break(tags, gaps):
    assert _gaps(_tagged_iq(tags)) == gaps


def test_a_late_joiner_takes_the_first_tags_that_it_sees_for_an_overflow():
    assert [gap[1:] for gap in _gaps(_tagged_iq([*_announced(0), *_announced(5000)], skip=3))] == [(None, "overflow")]


def test_a_given_rate_wins_and_counts_the_loss():
    """Behind a resampler, which rounds the tags' places."""
    tags = [*_announced(0, rate=2.4e6), _stamp(0, 0.0), _stamp(2001, 0.002), _stamp(5001, 0.0053)]
    chunks = _tagged_iq(tags, rate=1e6)
    assert _gaps(chunks) == [(5301, 300, "overflow")] and {chunk.rate for chunk in chunks} == {1e6}
    assert {chunk.rate for chunk in _tagged_iq(tags[:2])} == {2.4e6}


def test_a_given_rate_that_is_rounded_invents_no_gap():
    exact = 100e6 / 52
    assert not _gaps(_tagged_iq([*_announced(0, rate=exact), _stamp(0, 0.0), _stamp(7000, 7000 / exact)], rate=1.92e6))


@pytest.mark.long
@pytest.mark.parametrize("tagged", [False, True])
@pytest.mark.parametrize("zeros", [0, 70_000, 3_000_000])
@pytest.mark.parametrize("sample_format", ["cf32", "ci16", "ci8"])
def test_the_format_is_decided_on_samples_that_carry_signal(sample_format, zeros, tagged):
    signal = bytes(encode_samples(on_air(2, waveform="narrow")[0].data, sample_format))
    size = len(signal) // 11200
    raw = bytes(zeros * size) + signal
    messages = [
        [(pack_header(at // size, []) if tagged else b"") + raw[at : at + 4096 * size]]
        for at in range(0, len(raw), 4096 * size)
    ]
    (chunk,), decoder = _decode(messages, Kind.IQ)
    assert decoder.sample_format == sample_format and not chunk.tags
    np.testing.assert_array_equal(chunk.data[-11200:], decode_samples(signal, sample_format))
    if zeros <= 70_000 or (
        tagged and sample_format != "ci8"
    ):  # else the silence was passed on in items of unknown size
        assert len(chunk) == zeros + 11200


def _with_tag(value):
    """Four messages, of which the third has a tag with these bytes."""
    data = snapshots(400).ravel()
    messages = [[pack_header(at, []) + data[at : at + 800].tobytes()] for at in range(0, 3200, 800)]
    header = b"\xf0\x5f\x01" + struct.pack("<QQQ", 1600, 1, 1600) + value + b"\x01"
    messages[2] = [header + data[1600:2400].tobytes()]
    return data, *_decode(messages, Kind.IQ)


@pytest.mark.parametrize(
    ("value", "malformed"),
    [
        (b"\x07\x03\0\0\0\x01" * 5000 + b"\x06", 0),
        (b"\x0a\x08\0\0\0\x03\x01\0" + struct.pack(">3d", 1.5, 0, -2), 0),
        (b"\x0a\x0a\0\0\0\x01\x01\0" + struct.pack(">2d", 1.5, -2), 0),
        (b"\x0a\x08\0\0\0\x02\x01\0" + struct.pack(">2f", 2, 0), 0),
        (b"\x08\0\0\0\x01" * 40 + b"\x06", 1),
        (b"\x63unknown", 1),
    ],
    ids=["long list", "3.8's floats", "3.8's complex", "true floats", "deep", "unknown type"],
)
def test_an_odd_tag_costs_no_samples(value, malformed):
    data, (chunk,), decoder = _with_tag(pmt.encode("k") + value)
    np.testing.assert_array_equal(chunk.data, data)
    assert decoder.malformed == malformed and not chunk.tags


def test_an_unreadable_tag_of_the_radios_may_hide_a_break_and_so_is_a_gap():
    _, chunks, _ = _with_tag(pmt.encode("rx_time") + b"\x63")
    assert _gaps(chunks) == [(2400, 800, "transport")]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("tagged", [True, False])
@pytest.mark.parametrize("kind", [Kind.IQ, Kind.SNAPSHOTS])
def test_messages_that_are_gathered_give_what_they_give_one_by_one(seed, tagged, kind):
    random, samples = np.random.default_rng(seed), snapshots(3000).astype(np.complex64).ravel()
    messages, offset = [], 0
    for count in random.choice([8, 64, 100, 400], 80).tolist():
        event = random.choice(["plain", "lost", "restart", "retuned", "malformed"], p=[0.8, 0.05, 0.05, 0.05, 0.05])
        offset = 0 if event == "restart" and kind == Kind.IQ else offset
        tags = [Tag(offset + count // 2, "rx_rate", 1e6 + offset)] if event == "retuned" and kind == Kind.IQ else []
        header = pack_header(offset, tags)[: 9 if event == "malformed" else None] if tagged else b""
        messages += [] if event == "lost" else [[header + samples[offset : offset + count].tobytes()]]
        offset += count
    single, gathered = (GrDecoder(Framer(kind, codebook(), None), "cf32") for _ in range(2))
    expected = [chunk for frames in messages for chunk in single.feed(frames)]
    got = [chunk for first in range(0, len(messages), 25) for chunk in gathered.feed_all(messages[first : first + 25])]
    assert_same_streams(join_runs(got), join_runs(expected))
    assert gathered.malformed == single.malformed and (len(got) < len(expected) or kind == Kind.SNAPSHOTS)
