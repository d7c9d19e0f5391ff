"""The receiver's passes over every sample, compiled. Symbols are rows.

The public kernels take a batch of frames, so that other blocks run while the GIL is released.
"""

import math

import numpy as np

from aodflow.dsp.types import ComplexArray, IntArray, RealArray, kernel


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
def _derotate(symbols: ComplexArray, first: int, mean: complex, radians: float, windows: ComplexArray) -> None:
    """Fill `windows` from sample `first` of each symbol, less `mean` and a carrier of `radians` per sample."""
    count, size = windows.shape
    ramp = np.empty(size, np.complex64)
    turn, step = 1 + 0j, _phasor(-radians)
    for n in range(size):
        ramp[n] = turn
        turn *= step
    offset = np.complex64(mean)
    for row in range(count):
        phase = -radians * row * symbols.shape[1]
        start, symbol, window = (
            np.complex64(_phasor(phase)),
            symbols[row, first:],
            windows[row],
        )
        for n in range(size):
            window[n] = (symbol[n] - offset) * (ramp[n] * start)


@kernel
def _unpilot(spectra: ComplexArray, lowest: int, pilots: ComplexArray, channel: ComplexArray) -> None:
    """The subcarriers from `lowest` outwards on each side of DC, times the conjugate of their pilots."""
    half = pilots.shape[1] // 2
    highest = lowest + half - 1
    for row in range(len(spectra)):
        below, above = spectra[row, spectra.shape[1] - highest :], spectra[row, lowest:]
        lower, upper = channel[row], channel[row, half:]
        lower_pilots, upper_pilots = pilots[row], pilots[row, half:]
        for k in range(half):
            lower[k] = below[k] * lower_pilots[k].conjugate()
        for k in range(half):
            upper[k] = above[k] * upper_pilots[k].conjugate()


@kernel
def _correlate_sweeps(sweeps: ComplexArray, edges: IntArray, bands: ComplexArray) -> None:
    """For each beam and band, the sum of its second symbol times the conjugate of its first."""
    for beam in range(len(bands)):
        for band in range(len(edges) - 1):
            out, back = sweeps[beam, edges[band] :], sweeps[len(sweeps) - 1 - beam, edges[band] :]
            real = imaginary = 0.0
            for k in range(edges[band + 1] - edges[band]):
                product = np.complex128(back[k]) * np.complex128(out[k]).conjugate()
                real += product.real
                imaginary += product.imag
            bands[beam, band] = complex(real, imaginary)


@kernel
def _combine_sweeps(sweeps: ComplexArray, first_turn: ComplexArray, snapshots: ComplexArray, powers: RealArray) -> None:
    """The mean of each beam's two symbols, turned towards each other, as (subcarriers, beams).

    `first_turn` (subcarriers,) is the turn of the beam sent last; the others get its odd powers. `powers`
    (2, beams) gets the energy of the mean and of half the difference.
    """
    count, beams = snapshots.shape
    turns = np.empty((4, count), np.float32)
    re, im, step_re, step_im = turns[0], turns[1], turns[2], turns[3]
    for k in range(count):
        step = first_turn[k] * first_turn[k]
        re[k], im[k], step_re[k], step_im[k] = first_turn[k].real, first_turn[k].imag, step.real, step.imag
    half, means = np.float32(0.5), np.empty((beams, 2 * count), np.float32)
    parts = sweeps.view(np.float32)
    for beam in range(beams - 1, -1, -1):
        out, back, mean = parts[beam], parts[2 * beams - 1 - beam], means[beam]
        together = apart = 0.0
        for k in range(count):
            sum_re, sum_im = half * (out[2 * k] + back[2 * k]), half * (out[2 * k + 1] + back[2 * k + 1])
            gap_re, gap_im = half * (out[2 * k] - back[2 * k]), half * (out[2 * k + 1] - back[2 * k + 1])
            mean_re, mean_im = sum_re * re[k] - gap_im * im[k], sum_im * re[k] + gap_re * im[k]
            left_re, left_im = gap_re * re[k] - sum_im * im[k], gap_im * re[k] + sum_re * im[k]
            mean[2 * k], mean[2 * k + 1] = mean_re, mean_im
            together += np.float64(mean_re) ** 2 + np.float64(mean_im) ** 2
            apart += np.float64(left_re) ** 2 + np.float64(left_im) ** 2
        for k in range(count):
            re[k], im[k] = re[k] * step_re[k] - im[k] * step_im[k], re[k] * step_im[k] + im[k] * step_re[k]
        powers[0, beam], powers[1, beam] = together, apart
    rows, columns = snapshots.view(np.int64), means.view(np.int64)  # one move for each complex value
    for k in range(count):
        for beam in range(beams):
            rows[k, beam] = columns[beam, k]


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
    carrier, clock, height = 0.0, clocks[best], -np.inf
    for offset in offsets:
        # The lags fall evenly from beam to beam, so the sum over them is a polynomial.
        unit = _phasor(-offset * lags[-1])
        total = 0j
        for beam in range(beams):
            total = total * unit * unit + sums[best, beam]
        # One lit beam alone has many equal peaks; the nearest is the likeliest.
        fit = (total * unit).real * (1 - 0.1 * (offset / offsets[-1]) ** 2)
        if fit > height:
            carrier, height = offset, fit
    mass = moment = inertia = pull = twist = 0.0
    for beam in range(beams):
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
def open_symbols(
    samples: ComplexArray, starts: IntArray, prefix: int, skipped: int, cfos: RealArray, windows: ComplexArray
) -> None:
    """Fill `windows` (frames, symbols, FFT size) from the frames at `starts`, less DC and the carrier offset.

    Given `skipped` symbols to leave out at the front, the prefixes replace the fraction of each of `cfos`.
    """
    _, count, size = windows.shape
    for frame in range(len(starts)):
        flat = samples[starts[frame] : starts[frame] + (skipped + count) * (size + prefix)]
        symbols, mean = flat.reshape(skipped + count, size + prefix), _mean_of(flat.view(np.float32))
        if skipped:
            correlation = _prefix_correlation(symbols, prefix, mean)
            turn = math.atan2(correlation.imag, correlation.real) / (2 * math.pi)
            cfos[frame] = turn + np.rint(cfos[frame] - turn)
        # Starting within the prefix leaves room for paths on both sides of the strongest.
        _derotate(symbols[skipped:], prefix - prefix // 3, mean, 2 * math.pi * cfos[frame] / size, windows[frame])


@kernel
def close_sweeps(
    spectra: ComplexArray,
    lowest: int,
    pilots: ComplexArray,
    edges: IntArray,
    search: tuple[RealArray, RealArray, RealArray, ComplexArray, RealArray],
    snapshots: ComplexArray,
    offsets: RealArray,
    powers: RealArray,
) -> None:
    """From the sweeps' spectra to `snapshots`, with each frame's `offsets` and `powers`."""
    lags, band_tones, clocks, turns, carriers = search
    count, beams = snapshots.shape[1:]
    sweeps, bands = np.empty(pilots.shape, np.complex64), np.empty((beams, len(band_tones)), np.complex128)
    first_turn = np.empty(count, np.complex64)
    for frame in range(len(spectra)):
        _unpilot(spectra[frame], lowest, pilots, sweeps)
        _correlate_sweeps(sweeps, edges, bands)
        carrier, clock = _align_sweeps(bands, lags, band_tones, clocks, turns, carriers)
        offsets[frame, 0], offsets[frame, 1] = carrier, clock
        middle, step = _phasor(lags[-1] / 2 * carrier), _phasor(lags[-1] / 2 * clock)
        away = _phasor(lags[-1] / 2 * clock * lowest)
        for k in range(count // 2):
            first_turn[count // 2 + k], first_turn[count // 2 - 1 - k] = middle * away, middle * away.conjugate()
            away *= step
        _combine_sweeps(sweeps, first_turn, snapshots[frame], powers[frame])
