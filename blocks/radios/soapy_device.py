"""Opening and tuning a SoapySDR device, with errors that name what it refused. The binding is optional."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterable
from typing import Any

from aodflow.blocks.block import Block, param
from aodflow.blocks.radios.source import POLL_S, check_live_setting
from aodflow.dsp.errors import InputError

TRANSMIT, RECEIVE = 0, 1
TIMEOUT, CORRUPTION, OVERFLOW, NOT_SUPPORTED, UNDERFLOW = -1, -3, -4, -5, -7
END_BURST, HAS_TIME = 2, 4
POLL_US = int(POLL_S * 1e6)

_LEAST_SHARE_OF_RATE = 0.9  # a clock's nearest division may be below the rate asked for
_MOST_MISTUNING = 1e-3
_LATE_S = 0.15

log = logging.getLogger(__name__)


def _binding() -> Any:
    try:
        import SoapySDR
    except ImportError:
        raise InputError(
            "SoapySDR's Python binding is not in this environment; install python3-soapysdr and link it in, "
            "as docs/radios.md shows"
        ) from None
    return SoapySDR


def _listed(ranges: Iterable[Any]) -> str:
    ends = [dict.fromkeys((each.minimum(), each.maximum())) for each in ranges]
    return ", ".join(" to ".join(f"{end:.10g}" for end in pair) for pair in ends)


class SoapyBlock(Block):
    """What the source and the sink share: one stream of one device."""

    device: str = param(default="", doc="SoapySDR's device string, such as `driver=uhd`")
    frequency_hz: float | None = param(default=None, doc="Tune to this; by default leave it", live=True, gt=0)
    gain_db: float | None = param(default=None, doc="The overall gain; by default leave it", live=True)
    antenna: str | None = param(default=None, doc="The antenna port")
    channel: int = param(default=0, doc="The device's channel", ge=0)

    _device: Any = None

    def check(self) -> None:
        _binding()

    def updated(self, name: str) -> None:
        check_live_setting(name, getattr(self, name))
        if self._device is None:
            return
        gains = self._device.getGainRange(*self._port)
        # A driver would take the nearest gain that it has, and say nothing.
        if name == "gain_db" and gains.maximum() and not gains.minimum() <= self.gain_db <= gains.maximum():
            raise InputError(f"the device {self.device!r} has gains from {_listed([gains])} dB; choose one of those")
        try:
            self._tune(self._device, name)
        except InputError:
            if name == "frequency_hz" and name in self._tuning:  # a tuner that refuses may be left anywhere
                with contextlib.suppress(RuntimeError):
                    self._device.setFrequency(*self._port, self._tuning[name])
            raise

    def _open(self, direction: int, rate: float | None, or_faster: bool) -> None:
        """Set up the stream. `_rate` is then what the device really has: near `rate`, or the next higher."""
        self._port = (direction, self.channel)
        try:
            device = _binding().Device(self.device)
        except RuntimeError as error:
            raise InputError(
                f"cannot open the device {self.device!r}: {error}; `SoapySDRUtil --find` lists them"
            ) from None
        if self.channel >= (channels := device.getNumChannels(direction)):
            raise InputError(
                f"the device {self.device!r} has {channels} channels that {'receive' if direction else 'transmit'}, "
                f"and so no channel {self.channel}; choose another channel or device"
            )
        self._rate = self._set_rate(device, rate, or_faster) if rate else float(device.getSampleRate(*self._port))
        self._tune(device, "frequency_hz", "gain_db", "antenna")
        try:
            self._stream = device.setupStream(direction, "CF32", [self.channel])
        except RuntimeError as error:
            raise self._no_start(str(error)) from None
        self._device, self._active, self._empty_polls = device, False, 0
        self._buffer_samples = max(1, int(device.getStreamMTU(self._stream)))
        self._buffer_s = self._buffer_samples / self._rate if self._rate else 0.0

    def _activate(self) -> None:
        if not self._active and (code := self._device.activateStream(self._stream)) < 0 and code != NOT_SUPPORTED:
            raise self._no_start(_binding().errToStr(code))
        self._active = True

    def _no_start(self, reason: str) -> InputError:
        return InputError(f"the device {self.device!r} does not start: {reason}; check that no other program holds it")

    def _set_rate(self, device: Any, wanted: float, or_faster: bool) -> float:
        ranges, choices = device.getSampleRateRange(*self._port), [wanted]
        if or_faster:
            for offered in (device.listSampleRates(*self._port), [each.minimum() for each in ranges]):
                choices += sorted(rate for rate in offered if rate > wanted)[:1]
        outcome = f"cannot sample at {wanted:.9g} per second"
        highest = max((each.maximum() for each in ranges), default=math.inf)  # HackRF's driver takes any rate
        for choice in (each for each in choices if _LEAST_SHARE_OF_RATE * each <= highest):
            with contextlib.suppress(RuntimeError):
                device.setSampleRate(*self._port, min(choice, highest))
                actual = float(device.getSampleRate(*self._port))
                if actual >= _LEAST_SHARE_OF_RATE * wanted:
                    return actual
                outcome = f"samples at {actual:.9g} per second, not {wanted:.9g}"
        raise InputError(
            f"the device {self.device!r} {outcome}; choose a rate or a waveform that it has"
            + (f": {_listed(ranges)}" if len(ranges) else "")
        )

    def _tune(self, device: Any, *names: str) -> None:
        """Apply these parameters. `_tuning` is then what the device says that it has."""

        def set_frequency(direction: int, channel: int, wanted: float) -> None:
            device.setFrequency(direction, channel, wanted)
            actual = device.getFrequency(direction, channel)  # some drivers stop at their limit and say nothing
            if actual and abs(actual / wanted - 1) > _MOST_MISTUNING:
                raise RuntimeError(f"it went to {actual:.10g}")
            ranges = device.getFrequencyRange(direction, channel)
            if len(ranges) and not any(each.minimum() <= wanted <= each.maximum() for each in ranges):
                log.warning("%.10g Hz is outside the device's range, %s, so it may not tune", wanted, _listed(ranges))

        settings: dict[str, tuple[Callable[..., None], Callable[[], str]]] = {
            "frequency_hz": (set_frequency, lambda: _listed(device.getFrequencyRange(*self._port))),
            "gain_db": (device.setGain, lambda: _listed([device.getGainRange(*self._port)])),
            "antenna": (device.setAntenna, lambda: ", ".join(device.listAntennas(*self._port))),
        }
        for name in names:
            value, (setter, choices) = getattr(self, name), settings[name]
            try:
                if value is not None:
                    setter(*self._port, value)
            except (RuntimeError, ValueError) as error:
                shown = repr(value) if isinstance(value, str) else f"{value:.10g}"
                raise InputError(
                    f"the device {self.device!r} refuses the {name.partition('_')[0]} {shown} ({error}); "
                    f"choose {f'from {choices()}' if choices() else 'another'}"
                ) from None
        self._tuning: dict[str, float] = {}
        with contextlib.suppress(RuntimeError):  # not every driver can tell
            self._tuning["gain_db"] = device.getGain(*self._port)
            if frequency_hz := device.getFrequency(*self._port):
                self._tuning["frequency_hz"] = frequency_hz

    def _is_overdue(self, moved: bool) -> bool:
        """Note one poll. A driver moves whole buffers, so only a wait much longer than one is a time-out."""
        self._empty_polls = 0 if moved else self._empty_polls + 1
        return self._empty_polls * POLL_S > 2 * self._buffer_s + _LATE_S

    def _failure(self, code: int) -> RuntimeError:
        return RuntimeError(f"the device {self.device!r} failed with {_binding().errToStr(code)}")

    def close(self) -> None:
        if self._device is not None:
            if self._active:
                self._device.deactivateStream(self._stream)
            self._device.closeStream(self._stream)
            self._device = None
