"""Telling a misread file from a sound one by its bytes."""

import numpy as np

from aodflow.formats.raw import decode_samples, encode_samples, reread
from support.lab import gaussian

NOISE = gaussian(np.random.default_rng(0), 20_000)


def test_an_overdriven_converter_is_not_taken_for_another_format():
    assert reread(decode_samples(encode_samples(30 * NOISE, "ci16"), "ci16")) is None


def test_weak_unsigned_bytes_that_were_read_as_ci16_are_still_recognised():
    assert reread(decode_samples(encode_samples(0.01 * NOISE, "cu8"), "ci16"))[:2] == ("ci16", "cu8")
