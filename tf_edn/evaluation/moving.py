"""Moving users: the bundle's streams and cell, beside codebooks that report a predicted channel at their best period.

Each user measures its channel every 5 ms, and is served 4, 6 and 8 ms later. A budget is the mean bits for each user
and measurement, so a scheme may send long reports rarely.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tf_edn.baselines.prediction import HISTORY, Predictor
from tf_edn.baselines.schemes import Format, Scheme
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import ChannelSource, SequenceSource
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.errors import InputError
from tf_edn.evaluation import throughput
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.outage import OUTAGE, score_outage
from tf_edn.evaluation.scene import Scene, cell_count, evaluation_rng
from tf_edn.evaluation.tuning import WMMSE_STEPS, Trial
from tf_edn.progress import track
from tf_edn.runtime.station import Decoded

PERIOD, DELAYS = 5e-3, np.array([4e-3, 6e-3, 8e-3])
WARM_UP, SCORED = 24, 8  # in periods
# After the last measurement, with no report to follow.
AGES = np.array([4e-3, 8e-3, 12e-3, 16e-3, 24e-3, 40e-3])
REPORT_PERIODS = (1, 2, 4, 8)
# A codebook has few lengths, so it may spend a little more than the budget.
SLACK = 1.03
# A report serves from here on, which puts the middle of its first period on the middle of the slots.
FIRST_USE = DELAYS.mean() - PERIOD / 2
# A user is slow if its channel keeps this correlation over a period: below about 11 km/h at 2 GHz.
SLOW_CORRELATION = 0.9

# For each slot that is scored: the last measurement before it, and the time since then. The ages come last.
_LATEST = np.append(np.repeat(WARM_UP + np.arange(SCORED), len(DELAYS)), [WARM_UP + SCORED - 1] * len(AGES))
_SINCE = np.append(np.tile(DELAYS, SCORED), AGES)
_STEADY = SCORED * len(DELAYS)


class Schedule(NamedTuple):
    format: Format
    periods: int  # between a user's reports. The users take turns

    def __str__(self) -> str:
        form = self.format
        parts = {"combination": form.combination, "rank": form.combination and form.layers, "units": form.units}
        details = "".join(f", {name} {value}" for name, value in parts.items() if value)
        return f"{form.bits} bits every {self.periods * PERIOD * 1e3:g} ms{details}"


class Journey:
    """Users at one speed in km/h, or with None at their own. Every scheme and budget sees the same ones."""

    def __init__(self, config: Config, source: SequenceSource, speed: float | None = None) -> None:
        system, rng, measured = config.system, evaluation_rng(config, "moving"), WARM_UP + SCORED
        count = cell_count(config) * system.users
        times = np.append(PERIOD * np.arange(measured), PERIOD * _LATEST + _SINCE)
        drops = source.sequences(rng, count, times, None if speed is None else np.full(count, speed / 3.6))
        channel, estimate = observe(drops.full, system.snr_db, system.estimation_error, rng)
        self.estimates, self._noise = estimate[:measured], system.estimation_error  # [T, users, F, M, N]
        self._cells = np.arange(count).reshape(-1, system.users)
        served = self._in_drops(channel[measured:])
        self.scene = Scene(served, served, None, system.snr_db, system.grid, cells=len(self._cells))
        self.steady = self.scene.first(_STEADY * len(self._cells))
        self._reports, self._predictor = cache(self._report), cache(self._fit)

    def model(self, deployment: Deployment, bits: int) -> tuple[Decoded, np.ndarray, float]:
        """What the cell makes of every slot at `OUTAGE`, its mean rates, and the mean bits once it had settled."""
        cell, streams = deployment.station.cell(bits=bits), [deployment.user.stream() for _ in self.estimates[0]]
        results, means, spent = [], [], np.zeros(len(self.estimates))
        for period, estimates in enumerate(self.estimates):
            now = period * PERIOD
            for user, (stream, h) in enumerate(zip(streams, estimates, strict=True)):
                request = cell.request(user, time=now)
                asked = None if request is None else bytes(request)
                report = stream.encode(h.reshape(deployment.user.channel_shape), asked, time=now)
                if request is not None:
                    cell.receive(user, report, time=now)
                    spent[period] += request.bits / len(streams)
            for time, users in product(now + _SINCE[period == _LATEST], self._cells.tolist()):
                results.append(cell.precode(users, time=time, outage=OUTAGE))
                means.append(cell.precode(users, time=time).rates)
        return deployment.joined(results, np.stack, None), np.array(means), float(spent[-2 * SCORED :].mean())

    def rival(self, scheme: Scheme, bits: int) -> tuple[np.ndarray, float, str] | None:
        """What the base station knows in every slot, the mean bits and the schedule. None if no report fits.

        The schedule is the best in the first scored period: for all users, and then for slow and fast ones apart.
        """
        schedules = _schedules(scheme, bits)
        before, after = (self.estimates[at].reshape(self.estimates.shape[1], -1) for at in (-2, -1))
        overlap, norms = np.abs((before.conj() * after).sum(-1)), np.linalg.norm([before, after], axis=-1).prod(0)
        slow = overlap > SLOW_CORRELATION * norms
        first = self.scene.first(len(DELAYS) * len(self._cells))

        def seen(pair: tuple[Schedule, Schedule], slots: int) -> np.ndarray:
            known = np.where(slow[:, None, None, None], *(self._known(schedule, slots) for schedule in pair))
            return self._in_drops(known[..., : max(schedule.format.layers for schedule in pair), :]).swapaxes(1, 2)

        @cache
        def rate(pair: tuple[Schedule, Schedule]) -> float:
            return Trial(first, seen(pair, len(DELAYS)), 128).rates(wmmse, steps=WMMSE_STEPS, error=0.1).mean()

        if not schedules:
            return None
        best = max(((schedule, schedule) for schedule in schedules), key=rate)
        if 0 < slow.mean() < 1:
            best = max(((schedule, best[1]) for schedule in schedules), key=rate)
            pairs = [(best[0], schedule) for schedule in schedules]
            # What the slow users leave of the budget, perhaps by reporting less often, goes to the fast ones.
            for rare in (best[0]._replace(periods=count) for count in REPORT_PERIODS if count >= best[0].periods):
                left = (bits - slow.mean() * rare.format.bits / rare.periods) / (1 - slow.mean())
                pairs += [(rare, schedule) for schedule in _schedules(scheme, left) if schedule.periods <= 2]
            best = max(pairs, key=rate)
        spent = np.where(slow, *(schedule.format.bits / schedule.periods for schedule in best)).mean()
        setting = str(best[0]) if best[0] == best[1] else f"slow users {best[0]}; fast ones {best[1]}"
        return seen(best, len(_LATEST)), float(spent), setting

    def _known(self, schedule: Schedule, slots: int) -> np.ndarray:
        """Each user's last report, in the unit of time that holds the slot: [slots, users, S, M, N]."""
        units, periods = schedule.format.units or 1, schedule.periods
        known = np.zeros(
            (slots, self.estimates.shape[1], self.scene.band.subbands, *self.estimates.shape[-2:]), complex
        )
        for slot, age in np.ndindex(slots, periods):
            sent = _LATEST[slot] - age
            if sent % periods < self.estimates.shape[1]:
                unit = int((age * PERIOD + _SINCE[slot] - FIRST_USE) / (periods * PERIOD) * units)
                report = self._reports(schedule, sent)[:, min(unit, units - 1)]
                known[slot, sent % periods :: periods, :, : report.shape[-2]] = report
        return known

    def _report(self, schedule: Schedule, sent: int) -> np.ndarray:
        """Of the users whose turn it is, [users, units, S, L, N]."""
        units, periods = schedule.format.units or 1, schedule.periods
        predicted = self._predictor(sent, periods).at(FIRST_USE / PERIOD + (np.arange(units) + 0.5) * periods / units)
        seen = schedule.format.feed_back(predicted.reshape(len(predicted), -1, *predicted.shape[-2:])).seen
        return seen.reshape(len(seen), units, -1, *seen.shape[-2:]).astype(np.complex64)

    def _fit(self, sent: int, periods: int) -> Predictor:
        return Predictor(
            self.estimates[sent + 1 - HISTORY : sent + 1, sent % periods :: periods].swapaxes(0, 1), self._noise
        )

    def _in_drops(self, values: np.ndarray) -> np.ndarray:
        """[slots, users, ...] to [slots · cells, K, ...]."""
        return values.reshape(-1, self._cells.shape[1], *values.shape[2:])


def checked_sequences(deployment: Deployment, config: Config, source: ChannelSource) -> SequenceSource:
    """Refuse a bundle or a source that cannot do it, before the other figures take their time."""
    deployment.user.stream()
    if not isinstance(source, SequenceSource):
        raise InputError("evaluation.moving needs moving users: channel.model=tr38901, or a file with a time axis")
    count, span = cell_count(config) * config.system.users, np.array([0, PERIOD * _LATEST[-1] + AGES[-1]])
    try:
        speeds = np.ones(count) if config.evaluation.speeds_kmh else None
        source.sequences(evaluation_rng(config, "moving"), count, span, speeds)
    except InputError as error:
        raise InputError(
            f"{error}. evaluation.moving follows {count} users, fewer with fewer evaluation.drops, for {span[1]:g} s. "
            "Recorded users need evaluation.speeds_kmh=[]"
        ) from None
    return source


def score_moving(
    deployment: Deployment, config: Config, source: SequenceSource, schemes: Mapping[str, Scheme]
) -> dict[str, Any]:
    """Each budget at the users' own speeds, and the default one at each of evaluation.speeds_kmh."""
    journey, default = Journey(config, source), deployment.default_bits
    assert default is not None
    budgets = [
        _compare(deployment, config, journey, schemes, bits, whole=bits == default)
        for bits in track([bits for bits in deployment.budgets if bits], "scoring moving users")
    ]
    speeds = [
        {"speed_kmh": speed} | _compare(deployment, config, Journey(config, source, speed), schemes, default)
        for speed in track(sorted(set(config.evaluation.speeds_kmh)), "sweeping the speed")
    ]
    labels = {name: scheme.label for name, scheme in schemes.items()}
    return {
        "period": PERIOD,
        "users": journey.estimates.shape[1],
        "labels": labels,
        "budgets": budgets,
        "speeds": speeds,
    }


def _compare(
    deployment: Deployment,
    config: Config,
    journey: Journey,
    schemes: Mapping[str, Scheme],
    bits: int,
    whole: bool = False,
) -> dict[str, Any]:
    """`whole` adds the rate at each age, and the throughput if the config asks for it."""
    scene, steady, linked = journey.scene, journey.steady, whole and config.evaluation.throughput
    count = len(steady.channel)
    decoded, means, spent = journey.model(deployment, bits)
    rates, known = {"model": scene.rates(decoded.precoder)}, {}
    notes: dict[str, dict[str, Any]] = {"model": {"bits_per_second": spent / PERIOD}}
    for name, scheme in schemes.items():
        if found := journey.rival(scheme, bits):
            seen, spent, setting = found
            tuned = Trial(steady, seen[:count]).wmmse().rzf().best()
            aged = replace(scene, channel=scene.channel[count:]).rates(tuned.precoder(seen[count:]))
            rates[name], known[name] = np.concatenate([tuned.rates, aged]), (seen[:count], setting)
            notes[name] = {"bits_per_second": spent / PERIOD, "setting": f"{setting}; {tuned.setting}"}
    compared = steady.compare({name: values[:count] for name, values in rates.items()})
    entry: dict[str, Any] = {"bits": bits, "schemes": {name: compared[name] | notes[name] for name in rates}}
    assert decoded.rates is not None
    entry["outage"] = score_outage(rates["model"][:count], means[:count], decoded.rates[:count])
    if whole:
        by_age = {name: np.split(values[count:], len(AGES)) for name, values in rates.items()}
        entry["ages"] = [
            {"age": age, "schemes": scene.compare({name: values[at] for name, values in by_age.items()})}
            for at, age in enumerate(AGES.tolist())
        ]
    if linked:
        sent = {
            "model": list(
                throughput.of_model(steady, deployment.joined([decoded], lambda whole: whole[0][:count], None))
            )
        }
        sent |= {name: list(throughput.of_rival(steady, *report)) for name, report in known.items()}
        places = np.arange(count * config.system.users).reshape(_STEADY, -1)
        entry["throughput"] = throughput.score_throughput(steady, places, sent, evaluation_rng(config, "blocks"))
    return entry


def _schedules(scheme: Scheme, bits: float) -> Sequence[Schedule]:
    """For each period, count of units and rank, the longest report that the budget allows no more often."""
    found = {
        (periods, form.units or 1, form.layers): Schedule(form, periods)
        for form in sorted(scheme.formats, key=lambda form: form.bits)
        for periods in REPORT_PERIODS
        # Units that are shorter than the gaps between the slots add nothing.
        if form.bits <= SLACK * periods * bits and (form.units or 1) <= 2 * periods
    }
    return [
        schedule
        for (periods, units, layers), schedule in found.items()
        if found.get((periods // 2, units, layers)) != (schedule.format, periods // 2)
    ]
