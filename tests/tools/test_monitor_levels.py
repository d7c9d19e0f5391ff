"""The RF meter, and the mailbox that carries its readings."""

import numpy as np
import pytest
from scipy.signal import welch

from aodflow.blocks import Chunk, Kind, OfdmReceiver, rf_meter
from aodflow.blocks.mailbox import Mailbox
from aodflow.dsp.samples.rf_levels import FLOOR_DBFS, rf_levels
from support.harness import drive
from support.scenes import codebook, on_air


def _noise(count):
    return np.random.default_rng(0).normal(0, 0.01, 2 * count).view(complex)


def test_the_spectrum_is_welchs():
    samples = _noise(2**14) + 0.5 * np.exp(-0.7j * np.arange(2**14))
    _, power = welch(samples, nperseg=256, noverlap=0, detrend=False, return_onesided=False, scaling="spectrum")
    levels = rf_levels(samples.reshape(-1, 256))
    np.testing.assert_allclose(levels.mean_spectrum_dbfs, 10 * np.log10(np.fft.fftshift(power)), atol=1e-6)
    assert levels.rms_dbfs == pytest.approx(-6.02, abs=0.01) and levels.clipped == 0


def test_zeros_nans_and_clipping_have_finite_levels():
    assert rf_levels(np.full((2, 256), np.nan + 0j)).peak_dbfs == FLOOR_DBFS
    assert rf_levels(np.array([[1, -1j, 0.5, 0.9 + 0.9j]])).clipped == 0.5
    assert rf_levels(np.array([[1, 3j, 2, 2]])).clipped == 0


def test_a_full_mailbox_drops_and_never_waits():
    mailbox = Mailbox()
    for number in range(20_000):
        mailbox.post(number)
    kept = mailbox.take()
    assert 20 < len(kept) < 20_000 and kept == list(range(len(kept))) and mailbox.take() == []


def test_the_meter_works_only_while_it_is_read_and_sees_a_sparse_burst_in_a_few_samples(monkeypatch):
    clock, examined = iter(np.arange(1, 1e4, 0.01)), []
    monkeypatch.setattr(rf_meter, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    monkeypatch.setattr(rf_meter, "rf_levels", lambda segments: examined.append(segments.size) or rf_levels(segments))
    samples = _noise(2**19)
    samples[200_000:220_000] = 0.5
    meter, chunk = rf_meter.RfMeter(), Chunk(Kind.IQ, samples, codebook=codebook(), rate=50e6)

    def run(seconds):
        for _ in range(100 * seconds):
            meter.measure(chunk)

    run(1)
    assert meter.read() is None and not examined
    run(1)
    assert meter.read()["peak_dbfs"] == -6 and meter.codebook.id == codebook().id
    run(3)
    assert max(examined) <= 2**17
    examined.clear()
    run(1)
    assert not examined


@pytest.mark.parametrize("pieces", [1, 7])
def test_a_fault_that_was_mended_before_lock_is_not_reported_again(caplog, pieces):
    (air,) = on_air(30, waveform="narrow")
    mended = Chunk(Kind.IQ, air.data[: 3 * 5600], air.stop, air.codebook, rate=air.rate)
    chunks = [air.with_data(air.data.conj()), *mended.pieces(len(mended) // pieces)]
    assert drive(OfdmReceiver(waveform="narrow"), chunks)
    assert [message.partition(":")[0] for message in caplog.messages] == ["no frame has been found so far"]
