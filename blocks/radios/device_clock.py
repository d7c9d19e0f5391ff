"""What a driver's time stamps say was lost, for as long as they deserve belief."""

import logging

_PROOF_SAMPLES = 2**19  # several buffers of any driver; within one buffer even a wrong clock agrees

log = logging.getLogger(__name__)


class DeviceClock:
    """Compares the stamps with the count of samples.

    A clock that jumps with no overflow is wrong, as SoapyRTLSDR's is up to 0.3.3: it counts bytes. Only one that has
    long kept time is believed then, since some drivers show a loss in no other way.
    """

    def __init__(self, rate: float, buffer_samples: int) -> None:
        self._rate, self._buffer_samples = rate, buffer_samples
        self._stamp_ns: int | None = None
        self._since_stamp = self._agreed = 0
        self._trusted = True

    def lost_before(self, samples: int, time_ns: int | None, overflowed: bool) -> int | None:
        """How many samples are missing before these, or None for an unknown number."""
        jump = self._jump(samples, time_ns)
        if overflowed:
            if time_ns is None:
                self._stamp_ns = None  # or the next stamp would show this loss again
            return jump if jump > 0 and self._agreed > self._buffer_samples else None
        if abs(jump) <= 1:
            self._agreed += samples
            return 0
        if jump > 0 and self._agreed >= max(_PROOF_SAMPLES, 4 * self._buffer_samples):
            return jump
        self._trusted = False
        log.warning(
            "the device's clock jumped by %d samples with no overflow, so it is ignored from here on; "
            "overflows still show as gaps, of unknown length",
            jump,
        )
        return 0

    def _jump(self, samples: int, time_ns: int | None) -> int:
        jump = 0
        if time_ns is not None and self._trusted:
            if self._stamp_ns is not None:
                jump = round((time_ns - self._stamp_ns) * 1e-9 * self._rate - self._since_stamp)
            self._stamp_ns, self._since_stamp = time_ns, 0
        self._since_stamp += samples
        return jump
