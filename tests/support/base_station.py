"""A 5G base station, a channel and a radio, written from the standard's formulas. It shares no code with aodflow.

The signal is a function of continuous time at the carrier's frequency, which the radio mixes down and samples on its
own clock. So no resampler, FFT grid or phase table stands between the standard and the samples.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.signal import CZT

K_PRIME = {
    2: [0, 1] * 6,
    4: [0, 2, 1, 3] * 3,
    6: [0, 3, 1, 4, 2, 5] * 2,
    12: [0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11],
}
FIRST_SYMBOLS = {
    "A": [s + 14 * n for n in range(4) for s in (2, 8)],
    "B": [s + 28 * n for n in range(2) for s in (4, 8, 16, 20)],
    "C": [s + 14 * n for n in range(4) for s in (2, 8)],
    "D": [s + 28 * n for n in (0, 1, 2, 3, 5, 6, 7, 8, 10, 11, 12, 13, 15, 16, 17, 18) for s in (4, 8, 16, 20)],
    "E": [s + 56 * n for n in (0, 1, 2, 3, 5, 6, 7, 8) for s in (8, 12, 16, 20, 32, 36, 40, 44)],
}


@cache
def qpsk(c_init, count):
    x1, x2, bits = 1, c_init, []
    for _ in range(1600 + 2 * count):
        bits.append((x1 ^ x2) & 1)
        x1 = x1 >> 1 | ((x1 ^ x1 >> 3) & 1) << 30
        x2 = x2 >> 1 | ((x2 ^ x2 >> 1 ^ x2 >> 2 ^ x2 >> 3) & 1) << 30
    c = np.array(bits[1600:])
    return ((1 - 2 * c[::2]) + 1j * (1 - 2 * c[1::2])) / math.sqrt(2)


@cache
def sync_signals(cell):
    x, x0, x1 = [0, 1, 1, 0, 1, 1, 1], [1, 0, 0, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0, 0]
    for i in range(120):
        x.append(x[i + 4] ^ x[i])
        x0.append(x0[i + 4] ^ x0[i])
        x1.append(x1[i + 1] ^ x1[i])
    n1, n2 = cell // 3, cell % 3
    m0, m1 = 15 * (n1 // 112) + 5 * n2, n1 % 112
    primary = [1 - 2 * x[(n + 43 * n2) % 127] for n in range(127)]
    return primary, [(1 - 2 * x0[(n + m0) % 127]) * (1 - 2 * x1[(n + m1) % 127]) for n in range(127)]


def random_qpsk(rng, count):
    return np.exp(0.5j * np.pi * (rng.integers(4, size=count) + 0.5))


def prs_file(beams, comb=2, spacing_khz=120, fft_size=512, resource_blocks=24, first_id=0, offset=0, **prs):
    """The tables of a waveform file, with the resources packed closely from each slot's symbol 2."""
    symbols = prs.get("symbols", comb)
    in_a_slot = 12 // symbols
    resources = [
        {"id": first_id + b, "slot": b // in_a_slot, "symbol": 2 + symbols * (b % in_a_slot), "offset": offset}
        for b in range(beams)
    ]
    table = {"comb": comb, "symbols": symbols, "first_rb": 0, "resource_blocks": resource_blocks}
    table |= {"period_slots": 5 * spacing_khz // 15, "resources": resources} | prs
    return {
        "standard": "nr",
        "signal": "prs",
        "spacing_khz": spacing_khz,
        "sample_rate": 1e3 * spacing_khz * fft_size,
        "carrier_hz": 27.92508e9 if spacing_khz > 30 else 3.5028e9,
        "resource_blocks": table["first_rb"] + resource_blocks + 2,
        "prs": table,
    }


def ssb_file(spacing_khz=120, fft_size=384, **ssb):
    carrier = {key: value for key, value in prs_file(1, 2, spacing_khz, fft_size).items() if key != "prs"}
    return carrier | {"signal": "ssb", "ssb": ssb}


def toml_text(tables):
    def text(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {text(each)}" for key, each in value.items()) + " }"
        return "[" + ", ".join(map(text, value)) + "]" if isinstance(value, list) else repr(value)

    return "".join(f"{key} = {text(value)}\n" for key, value in tables.items())


def prs_symbols(tables, slot):
    """`(symbol, beam, subcarriers from point A, values)` in a slot, which is counted from frame 0."""
    prs, s = tables["prs"], slot % (10 * tables["spacing_khz"] // 15)
    comb, oai = prs["comb"], prs.get("dialect") == "oai"
    m = np.arange(12 * prs["first_rb"] // comb, 12 * (prs["first_rb"] + prs["resource_blocks"]) // comb)
    for beam, resource in enumerate(prs["resources"]):
        if slot % prs["period_slots"] == resource["slot"]:
            for step in range(prs["symbols"]):
                symbol, n = resource["symbol"] + step, resource["id"]
                when = (1 if oai else 14) * s + symbol + 1
                c_init = (2**22 * (n // 1024) + 2**10 * when * (2 * (n % 1024) + 1) + n % 1024) % 2**31
                k = m * comb + (resource["offset"] + K_PRIME[comb][step]) % comb
                yield symbol, beam, k, qpsk(c_init, int(m[-1]) + 1)[m - m[0] * oai]


def ssb_symbols(tables, slot, beams, rng):
    """The same for the SS/PBCH blocks, with random data in the PBCH and the PSS 3 dB up."""
    ssb, per_half = tables["ssb"], 5 * tables["spacing_khz"] // 15
    half, cell = slot // per_half, ssb.get("cell_id", 0)
    if (half - ssb.get("half_frame", 0)) % (ssb.get("period_ms", 20) // 5):
        return
    case = ssb.get("case") or {15: "A", 120: "D", 240: "E"}[tables["spacing_khz"]]
    k = 6 * tables["resource_blocks"] + ssb.get("offset_hz", 0) / (1e3 * tables["spacing_khz"]) + np.arange(240) - 120
    for index in ssb.get("indices", range(beams)):
        first = FIRST_SYMBOLS[case][index] - 14 * (slot % per_half)
        if not -4 < first < 14:
            continue
        i = index + 4 * (half % 2) if ssb.get("candidates") == 4 else index % 8
        r, v = qpsk(2**11 * (i + 1) * (cell // 4 + 1) + 2**6 * (i + 1) + cell % 4, 144), cell % 4
        grid = random_qpsk(rng, 960).reshape(4, 240)
        grid[0], grid[2, 48:192] = 0, 0
        grid[0, 56:183], grid[2, 56:183] = math.sqrt(2) * np.array(sync_signals(cell)[0]), sync_signals(cell)[1]
        grid[1, v::4], grid[2, v:48:4], grid[2, 192 + v :: 4], grid[3, v::4] = r[:60], r[60:72], r[72:84], r[84:]
        yield from ((first + row, index, k, grid[row]) for row in range(4) if 0 <= first + row < 14)


@dataclass
class Cell:
    """Sends a waveform file's signals through `weights` (elements, beams), over `paths` of (degrees, ns, gain).

    With `data`, the symbols that hold no reference signal carry data of this amplitude at the receiver.
    """

    tables: dict
    weights: np.ndarray
    paths: list
    data: float = 0.0
    muted: object = field(default=lambda seconds: False)

    def gains(self):
        """(beams, paths), for beams of unit norm."""
        elements = np.arange(len(self.weights))
        steering = np.array([g * np.exp(1j * np.pi * elements * np.sin(np.radians(deg))) for deg, _, g in self.paths])
        return (self.weights / np.linalg.norm(self.weights, axis=0)).T @ steering.T

    def symbols(self, slot, rng):
        """`(symbol, each path's gain, subcarriers, values)`."""
        gains, sent = self.gains(), []
        if "prs" in self.tables:
            sent += prs_symbols(self.tables, slot)
        if "ssb" in self.tables:
            sent += ssb_symbols(self.tables, slot, len(gains), rng)
        yield from ((symbol, gains[beam], k, values) for symbol, beam, k, values in sent)
        k = np.arange(12 * self.tables["resource_blocks"])
        for symbol in set(range(14)) - {each[0] for each in sent} if self.data else ():
            yield symbol, self.data * np.eye(len(self.paths))[0], k, random_qpsk(rng, len(k))


@cache
def _sampler(subcarriers, samples, turns):
    return CZT(subcarriers, samples, np.exp(2j * np.pi * turns))


def receive(cells, seconds, start_s=0.0, snr_db=None, clock_ppm=0.0, cfo_hz=0.0, rate=None, seed=0):
    """What a radio samples from `start_s` after frame 0 on. `snr_db` is for one element, on one subcarrier."""
    rng, first = np.random.default_rng(seed), cells[0].tables
    nominal, spacing = rate or first["sample_rate"], 1e3 * first["spacing_khz"]
    fs, samples = nominal * (1 + clock_ppm * 1e-6), np.zeros(round(seconds * nominal), np.complex64)
    slots_per_s = 1000 * first["spacing_khz"] // 15
    for cell in cells:
        for slot in range(int(start_s * slots_per_s) - 1, int((start_s + 1.001 * seconds) * slots_per_s) + 2):
            for symbol, gains, k, values in () if cell.muted(slot / slots_per_s) else cell.symbols(slot, rng):
                _add_symbol(samples, fs, start_s, cell, 14 * slot + symbol, gains, k, values)
    samples *= np.float32(math.sqrt(spacing / nominal))
    if cfo_hz:
        block = 2**14
        coarse = np.exp(2j * np.pi * cfo_hz / fs * np.arange(0, len(samples), block)).astype(np.complex64)
        fine = np.exp(2j * np.pi * cfo_hz / fs * np.arange(block)).astype(np.complex64)
        samples *= np.outer(coarse, fine).ravel()[: len(samples)]
    if snr_db is not None:
        noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
        samples += noise * np.float32(10 ** (-snr_db / 20) / math.sqrt(2))
    return samples


def symbol_times(spacing_khz, number):
    """When a symbol's prefix and its body start, in exact seconds from frame 0."""
    per_half_ms, body = 7 * spacing_khz // 15, Fraction(1, 1000 * spacing_khz)
    short, extra = body * Fraction(144, 2048), Fraction(16, 2048 * 15000)
    halves, rest = divmod(number, per_half_ms)
    opens = Fraction(halves, 2000) + rest * (body + short) + (extra if rest else 0)
    return opens, opens + short + (0 if rest else extra)


def _add_symbol(samples, fs, start_s, cell, number, gains, k, values):
    spacing = 1e3 * cell.tables["spacing_khz"]
    opens, body = symbol_times(cell.tables["spacing_khz"], number)
    # On the air the carrier restarts at the body, and the radio's oscillator runs on.
    phase = np.exp(-2j * np.pi * float(int(cell.tables["carrier_hz"]) * body % 1))
    frequencies, pitch = (k - 6 * cell.tables["resource_blocks"]) * spacing, round(k[1] - k[0]) * spacing
    sampler = _sampler(len(k), math.ceil(1.25 * fs / spacing), pitch / fs)
    for gain, (_, delay_ns, _) in zip(gains, cell.paths, strict=True):
        arrives = float(body) - start_s + delay_ns * 1e-9
        low, high = (math.ceil(t * fs - 1e-6) for t in (arrives - float(body - opens), arrives + 1 / spacing))
        if gain and high > 0 and low < len(samples):
            wave = sampler(values * np.exp(2j * np.pi * frequencies * (low / fs - arrives)))[: high - low]
            wave *= gain * phase * np.exp(2j * np.pi * frequencies[0] / fs * np.arange(high - low))
            samples[max(low, 0) : high] += wave[max(-low, 0) : len(samples) - low]
