"""What GNU Radio's `rx_time`, `rx_rate` and `rx_freq` tags say of a stream's rate and of breaks in it."""

import math
from typing import Any, NamedTuple

_MOST_LOST = 2**48


class Break(NamedTuple):
    lost: int | None
    """Items, or None for an unknown number."""
    cause: str


class RadioTags:
    """A radio tags its first item, and the first after an overflow or a new setting.

    `joined_late` says that the tags of the first item were missed.
    """

    def __init__(self, joined_late: bool) -> None:
        self.item_rate: float | None = None
        self._frequency: float | None = None
        self._stamp: tuple[int, int, float] | None = None
        self._announced = joined_late

    def break_at(self, item: int, tags: dict[str, Any], other_rate: float | None) -> Break | None:
        """Take all the tags of one item. `other_rate` is the items per second to go by where the tag may be wrong."""
        rate, frequency = _number(tags.get("rx_rate")), _number(tags.get("rx_freq"))
        rate = rate if rate and rate > 0 else None
        retuned = None not in (frequency, self._frequency) and frequency != self._frequency
        lost: int | None = 0
        match tags.get("rx_time"):
            case (int(seconds), float(fraction)) if abs(fraction) < 1e9:
                lost = self._lost_by((item, seconds, fraction), other_rate)
            case _ if rate and frequency is not None and self._announced:
                lost = None  # all that gr-soapy does at an overflow, if the radio has no clock
        self._announced |= bool(rate)
        self.item_rate = rate or self.item_rate
        self._frequency = self._frequency if frequency is None else frequency
        return Break(lost, "frequency" if retuned else "overflow") if retuned or lost != 0 else None

    def _lost_by(self, stamp: tuple[int, int, float], other_rate: float | None) -> int | None:
        before, self._stamp, rate = self._stamp, stamp, other_rate or self.item_rate
        if before is None or not rate:
            return None if stamp[0] else 0  # in mid-stream a radio stamps the time only after a break
        items, seconds = stamp[0] - before[0], stamp[1] - before[1] + stamp[2] - before[2]
        lost = seconds * rate - items
        tagged = self.item_rate or rate
        if tagged != rate and (abs(lost) < 1.5 or abs(seconds * tagged - items) < 0.5):
            return 0  # a resampler has rounded the tags' places, or the tag's rate is the exact one
        return round(lost) if -0.5 < lost < _MOST_LOST else None


def _number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None
