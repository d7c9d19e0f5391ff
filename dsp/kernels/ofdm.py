"""The receiver's passes over every sample, compiled as one call that releases the GIL.

Each beam has a lane, so one instruction serves 16 beams. `work` is (groups of beams, 2 sweeps, rows, real/imaginary,
lanes). The FFT is our own because no library's can be called from here, in this layout.
"""

import math
from typing import NamedTuple

import numpy as np

from aodflow.dsp.kernels.compiler import kernel
from aodflow.dsp.kernels.lanes16 import LANES, Lanes, everywhere, load, store
from aodflow.dsp.types import BoolArray, ComplexArray, IntArray, RealArray

_LIT_OVER_MEDIAN, _LIT_SHARE = 3.6, 0.2  # noise passes the first in one beam of 8000

FROM_PREFIXES, FROM_LAST, AS_GIVEN = range(3)
"""Where a frame's carrier offset comes from. The sweeps refine the first two, and measure the clock with them."""


class Tables(NamedTuple):
    """What `demodulate_frames` needs of a frame."""

    prefix: int
    window_start: int
    skipped: int
    """The symbols before the sweeps."""
    twiddles: ComplexArray
    tones: IntArray
    rows: IntArray
    """Where the FFT leaves each subcarrier: its bin with the bits reversed."""
    pilots: RealArray
    """Conjugated and over the root of the FFT's size, laid out as `work` with a row for each subcarrier."""
    edges: IntArray
    """Of the bands of subcarriers."""
    band_tones: RealArray
    lags: RealArray
    """The phase between each beam's two symbols, for a carrier offset of one subcarrier."""
    clocks: RealArray
    clock_turns: ComplexArray
    carriers: RealArray


@kernel
def _phasor(radians: float) -> complex:
    return complex(math.cos(radians), math.sin(radians))


@kernel
def _prefix_correlation(symbols: ComplexArray, prefix: int, mean: complex) -> complex:
    """The sum of `conj(prefix) * tail`, whose phase is the carrier's turn over one FFT length."""
    total, size = 0j, symbols.shape[1] - prefix
    for symbol in symbols:
        for n in range(prefix):
            total += (symbol[n] - mean).conjugate() * (symbol[n + size] - mean)
    return total


@kernel
def _mean_of(parts: RealArray) -> complex:
    """The mean of complex samples, given as alternating real and imaginary parts."""
    real = imaginary = 0.0
    for n in range(len(parts) // 2):
        real += parts[2 * n]
        imaginary += parts[2 * n + 1]
    return complex(real, imaginary) / (len(parts) // 2)


@kernel
def _times(a_re: Lanes, a_im: Lanes, b_re: Lanes, b_im: Lanes) -> tuple[Lanes, Lanes]:
    return a_re * b_re - a_im * b_im, a_re * b_im + a_im * b_re


@kernel
def _gather(parts: RealArray, starts: IntArray, mean: complex, radians: float, work: RealArray) -> None:
    """Each lane's window from its start, less `mean` and a carrier of `radians` per sample."""
    turns = np.empty((2, LANES), np.float32)
    for lane in range(LANES):
        turn = _phasor(-radians * starts[lane])
        turns[0, lane], turns[1, lane] = turn.real, turn.imag
    for n in range(len(work)):
        for lane in range(LANES):
            at = np.uint64(2 * (starts[lane] + n))
            work[n, 0, lane], work[n, 1, lane] = parts[at], parts[at + np.uint64(1)]
    ramp, step = 1 + 0j, _phasor(-radians)
    for n in range(len(work)):
        turn_re, turn_im = _times(load(turns, 0), load(turns, 1), everywhere(ramp.real), everywhere(ramp.imag))
        re, im = load(work, 2 * n) - everywhere(mean.real), load(work, 2 * n + 1) - everywhere(mean.imag)
        re, im = _times(re, im, turn_re, turn_im)
        store(work, 2 * n, re)
        store(work, 2 * n + 1, im)
        ramp *= step


@kernel
def _fft(work: RealArray, twiddles: ComplexArray) -> None:
    """Radix 2 and in place, down each lane. Blocks are finished one by one, so that most stages stay in cache."""
    size = len(work)
    for first in range(0, size, 2):
        half = (first & -first if first else size) // 2  # the largest block that starts here
        while half:
            stride = size // (2 * half)
            for k in range(half):
                upper, lower, twiddle = 2 * (first + k), 2 * (first + k + half), twiddles[k * stride]
                a_re, a_im, b_re, b_im = (
                    load(work, upper),
                    load(work, upper + 1),
                    load(work, lower),
                    load(work, lower + 1),
                )
                re, im = _times(a_re - b_re, a_im - b_im, everywhere(twiddle.real), everywhere(twiddle.imag))
                store(work, upper, a_re + b_re)
                store(work, upper + 1, a_im + b_im)
                store(work, lower, re)
                store(work, lower + 1, im)
            half //= 2


@kernel
def _correlate(work: RealArray, pilots: RealArray, rows: IntArray, edges: IntArray, bands: ComplexArray) -> None:
    """Take the pilots off, and sum each beam's second symbol times the conjugate of its first over each band."""
    out, back, out_pilots, back_pilots = work[0], work[1], pilots[0], pilots[1]
    sums = np.empty((2, LANES), np.float32)
    for band in range(len(edges) - 1):
        real = imaginary = everywhere(0.0)
        for k in range(edges[band], edges[band + 1]):
            at = 2 * rows[k]
            a_re, a_im = _times(load(out, at), load(out, at + 1), load(out_pilots, 2 * k), load(out_pilots, 2 * k + 1))
            b_re, b_im = _times(
                load(back, at), load(back, at + 1), load(back_pilots, 2 * k), load(back_pilots, 2 * k + 1)
            )
            store(out, at, a_re)
            store(out, at + 1, a_im)
            store(back, at, b_re)
            store(back, at + 1, b_im)
            real, imaginary = real + b_re * a_re + b_im * a_im, imaginary + b_im * a_re - b_re * a_im
        store(sums, 0, real)
        store(sums, 1, imaginary)
        for lane in range(min(LANES, len(bands))):
            bands[lane, band] = complex(sums[0, lane], sums[1, lane])


@kernel
def _lit_beams(sums: ComplexArray) -> BoolArray:
    """Most beams of a long sweep are dark, and noise at their long lags would outweigh a lit beam's short one."""
    sizes = np.abs(sums)
    if len(sizes) <= LANES:
        return sizes >= 0
    return np.asarray(sizes >= min(_LIT_OVER_MEDIAN * np.sort(sizes)[len(sizes) // 2], _LIT_SHARE * sizes.max()))


@kernel
def _align_sweeps(
    bands: ComplexArray, lags: RealArray, tones: RealArray, clocks: RealArray, turns: ComplexArray, offsets: RealArray
) -> tuple[float, float]:
    """The carrier and clock offsets for which `bands` (beams, bands) has the phases `lag (carrier + clock tone)`.

    It searches `clocks`, with their phasors `turns` (clocks, beams, bands), then `offsets`, and ends with a
    weighted least-squares step on the phases left.
    """
    beams, count = bands.shape
    sums, best, height = np.empty((len(clocks), beams), np.complex128), 0, -1.0
    for trial in range(len(clocks)):
        size = 0.0
        for beam in range(beams):
            total = 0j
            for band in range(count):
                total += bands[beam, band] * turns[trial, beam, band]
            sums[trial, beam] = total
            size += math.sqrt(total.real**2 + total.imag**2)
        if size > height:
            best, height = trial, size
    lit = _lit_beams(sums[best])
    carrier, clock, height = 0.0, clocks[best], -np.inf
    for offset in offsets:
        # The lags fall evenly from beam to beam, so the sum over them is a polynomial.
        unit = _phasor(-offset * lags[-1])
        total = 0j
        for beam in range(beams):
            total = total * unit * unit + lit[beam] * sums[best, beam]
        # One lit beam alone has many equal peaks; the nearest is the likeliest.
        fit = (total * unit).real * (1 - 0.1 * (offset / offsets[-1]) ** 2)
        if fit > height:
            carrier, height = offset, fit
    mass = moment = inertia = pull = twist = 0.0
    for beam in range(beams):
        if not lit[beam]:
            continue
        turn = _phasor(-carrier * lags[beam])
        for band in range(count):
            left = bands[beam, band] * turns[best, beam, band] * turn
            weight, tone = lags[beam] ** 2 * math.sqrt(left.real**2 + left.imag**2), tones[band]
            mass, moment, inertia = mass + weight, moment + weight * tone, inertia + weight * tone * tone
            pull, twist = pull + lags[beam] * left.imag, twist + lags[beam] * left.imag * tone
    if not mass > 0:
        return carrier, clock
    clock_step = (twist - moment / mass * pull) / (inertia - moment / mass * moment)
    return carrier + (pull - clock_step * moment) / mass, clock + clock_step


@kernel
def _slip_gains(bands: ComplexArray, tables: Tables, size: int, carrier: float, clock: float, gains: RealArray) -> None:
    """How much better each beam's two symbols agree if they are a sample closer, or further apart: (2, beams)."""
    gains[:] = 0.0
    for band in range(bands.shape[1]):
        tone = tables.band_tones[band]
        slip = _phasor(2 * math.pi * tone / size)
        # The lags fall evenly from beam to beam.
        turn = _phasor(-tables.lags[-1] * (carrier + clock * tone))
        stride = turn * turn
        for beam in range(len(bands) - 1, -1, -1):
            left = bands[beam, band] * turn
            gains[0, beam] += (left * (slip - 1)).real
            gains[1, beam] += (left * (slip.conjugate() - 1)).real
            turn *= stride


@kernel
def _combine(
    work: RealArray,
    tables: Tables,
    first: int,
    carrier: float,
    clock: float,
    snapshots: ComplexArray,
    powers: RealArray,
) -> None:
    """The mean of each beam's two symbols, turned towards each other, for the beams from `first`.

    `powers` (2, beams) gets the energy of the mean and of half the difference.
    """
    out, back, count, tones = work[0], work[1], min(LANES, len(tables.lags) - first), tables.tones
    held = np.zeros((4, LANES), np.float32)
    together = apart = everywhere(0.0)
    for side in (0, len(tones) // 2):
        for lane in range(count):
            lag = tables.lags[first + lane]
            turn, step = 0.5 * _phasor(lag / 2 * (carrier + clock * tones[side])), _phasor(lag / 2 * clock)
            held[0, lane], held[1, lane], held[2, lane], held[3, lane] = turn.real, turn.imag, step.real, step.imag
        re, im, step_re, step_im = load(held, 0), load(held, 1), load(held, 2), load(held, 3)
        for k in range(side, side + len(tones) // 2):
            at = 2 * tables.rows[k]
            a_re, a_im = _times(load(out, at), load(out, at + 1), re, im)
            b_re, b_im = _times(load(back, at), load(back, at + 1), re, everywhere(0.0) - im)
            sum_re, sum_im, gap_re, gap_im = a_re + b_re, a_im + b_im, a_re - b_re, a_im - b_im
            together, apart = together + sum_re * sum_re + sum_im * sum_im, apart + gap_re * gap_re + gap_im * gap_im
            store(out, at, sum_re)
            store(out, at + 1, sum_im)
            re, im = _times(re, im, step_re, step_im)
    store(held, 0, together)
    store(held, 1, apart)
    for lane in range(count):
        powers[0, first + lane], powers[1, first + lane] = held[0, lane], held[1, lane]
    parts = snapshots.view(np.float32)
    for k in range(len(tones)):
        row, mean = parts[k, 2 * first :], out[tables.rows[k]]
        for lane in range(count):
            row[2 * lane], row[2 * lane + 1] = mean[0, lane], mean[1, lane]


@kernel
def demodulate_frames(
    samples: ComplexArray,
    starts: IntArray,
    tables: Tables,
    work: RealArray,
    snapshots: ComplexArray,
    offsets: RealArray,
    powers: RealArray,
    slips: RealArray,
    carrier_source: int,
) -> None:
    """Fill `snapshots`, `powers` and `slips` for the frames at `starts`.

    `offsets` (frames, 2) brings each frame's rough carrier offset, in subcarriers, and takes the fine one and the
    clock's. `FROM_LAST` reads only the first frame's, and `AS_GIVEN` reads the clock's too.
    """
    size, beams = work.shape[2], len(tables.lags)
    symbol, symbols = size + tables.prefix, tables.skipped + 2 * beams
    bands, windows = np.empty((beams, len(tables.band_tones)), np.complex128), np.empty(LANES, np.int64)
    for frame in range(len(starts)):
        flat = samples[starts[frame] : starts[frame] + symbols * symbol]
        parts = flat.view(np.float32)
        mean = _mean_of(parts)
        cfo = offsets[frame - 1 if frame and carrier_source == FROM_LAST else frame, 0]
        if carrier_source == FROM_PREFIXES:
            correlation = _prefix_correlation(flat.reshape(symbols, symbol), tables.prefix, mean)
            turn = math.atan2(correlation.imag, correlation.real) / (2 * math.pi)
            cfo = turn + np.rint(cfo - turn)
        for group in range(len(work)):
            for sweep in range(2):
                for lane in range(LANES):
                    beam = min(group * LANES + lane, beams - 1)
                    place = symbols - 1 - beam if sweep else tables.skipped + beam
                    windows[lane] = place * symbol + tables.window_start
                _gather(parts, windows, mean, 2 * math.pi * cfo / size, work[group, sweep])
                _fft(work[group, sweep], tables.twiddles)
            _correlate(work[group], tables.pilots[group], tables.rows, tables.edges, bands[group * LANES :])
        carrier, clock = 0.0, offsets[frame, 1]
        if carrier_source != AS_GIVEN:
            carrier, clock = _align_sweeps(
                bands, tables.lags, tables.band_tones, tables.clocks, tables.clock_turns, tables.carriers
            )
        for group in range(len(work)):
            _combine(work[group], tables, group * LANES, carrier, clock, snapshots[frame], powers[frame])
        _slip_gains(bands, tables, size, carrier, clock, slips[frame])
        offsets[frame, 0], offsets[frame, 1] = cfo + carrier, clock
