"""From the subcarriers that a radio stored to a band's F samples, and the one place that deals with missing samples.

What leaves here is whole: a wideband packet has every sample or none, so nothing after it needs a mask.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tf_edn.band import Band
from tf_edn.data.reading.channel_file import ChannelFile, allocate, gains_of
from tf_edn.data.reading.diagnosis import coherence, diagnose, halves_are_swapped
from tf_edn.errors import InputError

_PACKETS = 128
_BLOCK_VALUES = 1 << 20
_LEAST_BINS = 12
_LEAST_ENTRIES = 8
# The band's bins lie this close to one level, and change by less than the step from one to the next.
_LEVEL_DB, _STEP_DB = 10, 6
# Neighbouring bins that are more coherent than this show a channel, and those with a quarter of theirs show noise.
_COHERENT = 0.2
# A gap of up to this many bins, or of one group, is interpolated across.
_GAP = 3
_SUBCARRIERS_PER_BLOCK = 12


def on_band(file: ChannelFile, samples: int) -> ChannelFile:
    """`file` without its DC and guard bins, in order of frequency, and with `samples` subcarriers unless that is 1.

    `file.gains` is NaN where a sample was lost. Each change to the values gets a note.
    """
    lost, notes = np.isnan(file.gains), list[str]()
    stored = file = replace(file, gains=np.where(lost, 0, file.gains))
    if has_taps := file.layout.size("delay") > 1:
        file = _from_taps(file, samples, lost.any(axis=-1).ravel())
    size = file.gains.shape[-1]
    order, places = _used_bins(file, notes)
    if samples > 1:
        file = _resampled(file, order[places], _positions(file, order, places, samples), samples, notes)
    elif not np.array_equal(order[places], np.arange(size)):
        file = _mapped(file, len(places), lambda values, _: values[:, order[places]])
        lost = lost[..., order[places]] if not has_taps else lost

    gone = ~file.gains.any(axis=-1)
    if gone.all():
        raise InputError("every packet lacks too many of its subcarriers: fill them in, or keep a part of the band")
    if count := int(np.sum(gone & (lost.any(axis=-1) | stored.gains.any(axis=-1)))):
        notes.append(f"skipped {count:,} of {gone.size:,} packets, which are NaN, empty or lack much of the band")
    if samples == 1 and (single := int(lost[~gone].sum())):
        notes.append(f"skipped {single:,} samples that are NaN")
    changed = file.channels is not stored.channels
    return replace(file, notes=(*file.notes, *notes), lost=count, stored=stored if changed else None)


def _from_taps(file: ChannelFile, samples: int, lost: np.ndarray) -> ChannelFile:
    """H[f] = Σ_d h[d]·exp(−2πj·f·d / n) / √n over n ≥ `samples` bins. Baseband taps give the upper half first."""
    size = max(samples, file.gains.shape[-1])
    file = _mapped(file, size, lambda taps, rows: np.fft.fft(taps, size, 1, "ortho") * ~lost[rows, None, None])
    if file.gains.any() and halves_are_swapped(file.packets(_PACKETS)):
        return _mapped(file, size, lambda values, _: np.fft.fftshift(values, 1))
    return file


def _used_bins(file: ChannelFile, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The stored bins in order of frequency, and the places in that order of those that hold the channel."""
    size = file.gains.shape[-1]
    order = np.fft.fftshift(np.arange(size)) if file.layout.size("fft") > 1 else np.arange(size)
    counts = np.count_nonzero(file.gains.reshape(-1, size), axis=0)[order]
    if size == 1 or not counts.any():
        return order, np.arange(size)
    packets, filled = file.packets(_PACKETS)[:, order], counts > counts.max() / 10
    used = filled
    if filled.sum() >= _LEAST_BINS and packets[:, 0].size >= _LEAST_ENTRIES:
        used = _channel_bins(packets, filled)
    if _guard_is_central(packets, np.flatnonzero(used)):
        order, used = np.fft.fftshift(order), np.fft.fftshift(used)
        notes.append("its guard bins lie in the middle, so it is in FFT order: took the bins in order of frequency")
    if not used.all():
        bins = np.sort(order[~used])
        runs = np.split(bins, 1 + np.flatnonzero(np.diff(bins) > 1))
        named = ", ".join(f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs[:6]) + ", …" * (len(runs) > 6)
        notes.append(f"left out {len(bins):,} of {size:,} subcarriers, DC or guard bins that hold no channel: {named}")
    return order, np.flatnonzero(used)


def _channel_bins(packets: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """bool [bins]: the `filled` ones, without those that hold spikes or noise.

    A channel has about one level across the band, differs between antennas and packets, and changes little in a bin.
    """
    packets = packets[:, filled]
    if packets.shape[-1] < _LEAST_ENTRIES / 2:
        packets = packets.swapaxes(0, 1).reshape(1, packets.shape[1], -1)
    size, chance = np.abs(packets), 1 / packets.shape[-1]
    decibels = 10 * np.ma.log10(np.mean(size**2, axis=-1))
    level = (decibels - decibels.mean(axis=1, keepdims=True)).mean(axis=0).filled(0)
    link = (coherence(packets[:, :-1], packets[:, 1:]).mean(axis=0) - chance) / (1 - chance)
    linked = np.maximum(np.append(link, 0), np.append(0, link))
    uniform = np.all(np.ptp(size, axis=-1) <= 1e-3 * size.max(axis=-1), axis=0)
    if len(packets) > 1:
        uniform |= coherence(packets[:1], packets[1:]).min(axis=0) > 0.999

    votes, edges = np.histogram(level, 1 + int(np.ptp(level)), weights=(0.05 + linked) * np.where(uniform, 0.01, 1))
    usual = edges[np.convolve(votes, np.hanning(_LEVEL_DB + 1))[_LEVEL_DB // 2 :][: len(votes)].argmax()]
    near = np.abs(level - usual) < _LEVEL_DB
    if (near & ~uniform).sum() >= _LEAST_BINS:
        near &= ~uniform
    typical = np.sort(linked[near])[-_LEAST_BINS:][0]
    least = typical / 4 if typical > _COHERENT else -1
    # A filter's slope and a fade belong to the band, since small steps lead to them.
    runs = np.append(0, np.cumsum((np.abs(np.diff(level)) > _STEP_DB) | (link < least)))
    used = filled.copy()
    used[filled] = kept = np.isin(runs, runs[near]) & (linked >= least)

    # Delay taps have strong and weak bins too, but not an even band between two like guards.
    even = kept.sum() >= _LEAST_BINS / 2 and np.ptp(np.percentile(level[kept], [10, 90])) < _LEVEL_DB
    for candidate in (used, np.fft.fftshift(used)):
        before, after = candidate.argmax(), candidate[::-1].argmax()
        alike = abs(before - after) <= max(2, (before + after) / 3) and (min(before, after) > 0 or least > 0)
        if alike and even and used.sum() >= 0.8 * (len(used) - before - after):
            return used
    return filled


def _guard_is_central(packets: np.ndarray, places: np.ndarray) -> bool:
    """Whether the widest gap is the middle one, and the band goes on from its last bin to its first."""
    size = packets.shape[1]
    at = np.searchsorted(places, size // 2)
    if not 0 < at < len(places) or places[at] - places[at - 1] <= max(2, places[0] + size - places[-1]):
        return False
    across, around = coherence(packets[:, places[[at - 1, -1]]], packets[:, places[[at, 0]]]).mean(axis=0)
    return bool(around > across - 0.05)


def _positions(file: ChannelFile, order: np.ndarray, places: np.ndarray, samples: int) -> np.ndarray:
    """Where each used bin lies in the band, counted in bins from the first."""
    size, span = file.gains.shape[-1], places[-1] - places[0] + 1
    if len(places) % samples == 0:
        return np.arange(len(places))
    if span % samples and file.layout.size("delay") == 1 and (size % samples or 2 * len(places) < samples):
        raise _other_band(file, order[places], samples)
    steps = np.diff(places)
    return np.append(0, np.cumsum(np.where(steps - 1 > max(_GAP, span // samples), 1, steps)))


def _other_band(file: ChannelFile, bins: np.ndarray, samples: int) -> InputError:
    size, used, advice = file.gains.shape[-1], len(bins), ""
    found = "no subcarrier axis" if size == 1 else f"{used:,} subcarriers" + f" in use of {size:,}" * (used < size)
    blocks = round(used / _SUBCARRIERS_PER_BLOCK) if used > 275 else used
    if mistakes := diagnose(_mapped(file, used, lambda values, _: values[:, bins])):
        return InputError(f"it has {found} for a band of {samples} samples, and {mistakes[0]}")
    if 24 <= blocks <= 275:
        advice = f", or give `band=Band.nr({blocks})` to a bundle for any band, such as nr-32"
    return InputError(
        f"read as {file.layout} it has {found}, but the system's band has {samples} samples: "
        f"check `axes`{advice}, or train for that band with `settings={_band_setting(blocks)!r}`"
    )


def _band_setting(samples: int) -> str:
    """A setting that gives the system this many samples: an NR carrier's, or else in up to 13 equal subbands."""
    if samples == 1:
        return "system.band=null"
    try:
        return f"system.band={{samples: {samples}, subband_size: {Band.nr(samples).edges[1]}}}"
    except InputError:
        return f"system.band={{samples: {samples}, subbands: {max(n for n in range(1, 14) if samples % n == 0)}}}"


def _resampled(file: ChannelFile, bins: np.ndarray, at: np.ndarray, samples: int, notes: list[str]) -> ChannelFile:
    """The channel at the centres of `samples` equal parts of the band, from the stored `bins` at the positions `at`."""
    size, span = file.gains.shape[-1], at[-1] + 1
    known = file.gains.reshape(-1, size)[:, bins] > 0
    gappy = np.count_nonzero(known, axis=1) % len(bins) > 0
    if size == samples and np.array_equal(bins, np.arange(size)) and not gappy.any():
        return file
    group = max(1, round(span / samples))
    centres = (np.arange(samples) + 0.5) * span / samples - 0.5
    usual = _interpolator(bins, at, centres, group)

    def resample(values: np.ndarray, rows: slice) -> np.ndarray:
        result = usual(values)
        for row in np.flatnonzero(gappy[rows]):
            own = known[rows][row]
            gaps = np.diff(np.flatnonzero(own), prepend=-1, append=len(own)) - 1
            whole = gaps.max() <= max(_GAP, group) and own.mean() >= 3 / 4
            result[row] = _interpolator(bins[own], at[own], centres, group)(values[row]) if whole else 0
        return result

    file = _mapped(file, samples, resample)
    if span % samples:
        notes.append(f"spread the band's {samples} samples evenly over the {len(bins):,} subcarriers in use")
    elif group > 1:
        what = "resource blocks" if group == _SUBCARRIERS_PER_BLOCK else "samples"
        notes.append(f"grouped {span:,} subcarriers into {samples} {what} of {group}")
    elif span > len(bins):
        notes.append("interpolated the channel across the bins that were left out")
    if count := np.sum(gappy & file.gains.any(axis=-1).ravel()):
        notes.append(f"interpolated a few missing subcarriers in {count:,} packets")
    return file


def _interpolator(
    bins: np.ndarray, at: np.ndarray, centres: np.ndarray, group: int
) -> Callable[[np.ndarray], np.ndarray]:
    """From [..., stored bins, entries] to the value at each centre of a cubic, fitted to the `group` or 4 nearest.

    Like a mean, that lowers a group's noise. Unlike one, it keeps the gain of paths with a long delay.
    """
    width, centres = min(max(group, 4), len(at)), np.clip(centres, at[0], at[-1])
    near = np.clip(np.searchsorted(at, centres) - width // 2, 0, len(at) - width)[:, None] + np.arange(width)
    powers = ((at[near] - centres[:, None]) / width)[..., None] ** np.arange(min(width, 4))
    weights = np.linalg.pinv(powers)[:, :1].round(12)
    return lambda values: (weights.astype(values.real.dtype) @ values[..., bins[near], :])[..., 0, :]


def _mapped(file: ChannelFile, size: int, change: Callable[[np.ndarray, slice], np.ndarray]) -> ChannelFile:
    """`change` takes some packets [rows, subcarriers, entries] and their rows, and gives `size` subcarriers."""
    *packets, stored, rx, tx = file.channels.shape
    source, rows = file.channels.reshape(-1, stored, rx * tx), math.prod(packets)
    store, gains = allocate((rows, size, rx, tx), source.dtype), np.empty((rows, size))
    step = max(1, _BLOCK_VALUES // (max(size, stored) * rx * tx))
    for block in (slice(start, start + step) for start in range(0, rows, step)):
        store()[block] = change(source[block], block).reshape(-1, size, rx, tx)
        gains[block] = gains_of(store()[block])
    channels, order = store().reshape(*packets, size, rx, tx), file.folded_order[file.folded_order[:, 2] < size]
    return replace(file, channels=channels, gains=gains.reshape(*packets, size), folded_order=order)
