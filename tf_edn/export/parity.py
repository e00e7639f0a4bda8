"""Does an exported file, in its own runtime, compute what the Keras model does?

Rounding differs between runtimes, so a choice near a tie may fall either way: an argmax in the encoder, a step that
the ascent takes or refuses, or which of two users is served. Such cases are allowed, provided that they do no harm.
"""

import numpy as np

from tf_edn.baselines.rate import user_rates
from tf_edn.errors import EdnError
from tf_edn.export.probe import Probe, from_pairs
from tf_edn.runtime.runners import Arrays, Runner
from tf_edn.runtime.vectors import relative_errors

_TIED_FIT = 1e-4  # in NMSE
_LEAST_EQUAL_REPORTS = 0.97
_HARMLESS_FIT = 5e-4  # in mean NMSE
# A wideband search makes many more choices, and one that falls the other way changes all that follow it.
_HARMLESS_WIDEBAND_FIT = 2e-3

_EQUAL_OUTPUT = 1e-4  # relative to the output's norm in a drop
_LEAST_EQUAL_DROPS, _TIED_DROPS = 0.97, 2  # whichever allows more
_HARMLESS_RATE = 1e-3
_LAST_BITS = 4e-7
_OWN_ROUNDINGS = 10
_OVERLOAD = 3  # times the config's users


class ParityError(EdnError):
    def __init__(self, name: str, finding: str) -> None:
        super().__init__(f"{name} disagrees with the Keras model ({finding}), so no bundle was written")


def check_encoder(
    name: str, indices: np.ndarray, expected: np.ndarray, budget: int, probe: Probe, station: Runner
) -> None:
    """Compare a file's `indices` with Keras's `expected`, both [drops, K, width]."""
    identical = (indices == expected).all(axis=-1)
    if identical.all():
        return
    ours, theirs = (probe.misfit(station(probe.feeds(reports, budget))) for reports in (indices, expected))
    change = ours - theirs
    share = np.mean(identical | (np.abs(change) < _TIED_FIT))
    exact = probe.system.subbands == 1
    if exact and share < _LEAST_EQUAL_REPORTS:
        raise ParityError(name, f"only {share:.0%} of its reports are the same")
    if not change.mean() < (_HARMLESS_FIT if exact else _HARMLESS_WIDEBAND_FIT):
        raise ParityError(name, f"its reports raise the NMSE by {change.mean():.2g}")


def station_cases(probe: Probe, reports: list[np.ndarray], most_users: int | None) -> list[Arrays]:
    """Inputs that exercise each free axis, from each budget's `reports` [drops, K, width].

    Users report at mixed budgets and have unequal weights, and some reports are lost. In the last case nobody is
    served. `most_users` is None if the base station is tied to K.
    """
    drops, users = np.indices(reports[0].shape[:2])
    budget = np.asarray(drops + users) % len(reports)
    mixed = probe.feeds(np.stack(reports)[budget, drops, users], budget)
    mixed["served"][1::4, 0] = 0
    mixed["weights"] = 10 ** np.random.default_rng(0).uniform(-2, 0, budget.shape).astype(np.float32)
    mixed["weights"][2::4, -1] = 0
    first = {name: value[:1] for name, value in mixed.items()}
    cases = [mixed, first]
    if most_users is not None:
        count = budget.shape[1]
        for size, rows in (((count + 1) // 2, 3), (min(_OVERLOAD * count, most_users), 1)):
            cases.append({name: _regroup(name, value, rows, size) for name, value in mixed.items()})
    return [*cases, first | {"served": np.zeros_like(first["served"])}]


def _regroup(name: str, value: np.ndarray, drops: int, users: int) -> np.ndarray:
    if name == "analog":
        return value[:drops]
    if users <= value.shape[1]:
        return value[:drops, :users]
    return value.reshape(-1, *value.shape[2:])[: drops * users].reshape(drops, users, *value.shape[2:])


def rounded_otherwise(feeds: Arrays) -> Arrays:
    """The same inputs but for their last bits. What that changes shows how far two runtimes can agree."""
    nudge = 1 - _LAST_BITS * np.random.default_rng(0).random(feeds["served"].shape, np.float32)
    return feeds | {"served": feeds["served"] * nudge}


def check_station(name: str, station: Runner, cases: list[Arrays], expected: list[Arrays], again: list[Arrays]) -> None:
    """Compare a file with Keras's `expected` outputs for the `cases`. `again` holds those when `rounded_otherwise`.

    Nearly all drops must agree to rounding, and the others must leave the rate as it is. Only a model that magnifies
    its own rounding, as a full cell at a very high SNR does, is allowed more.
    """
    results = [station(feeds) for feeds in cases]
    for output in expected[0]:
        for result, reference in zip(results, expected, strict=True):
            if (shape := result[output].shape) != reference[output].shape:
                raise ParityError(name, f"its {output} has shape {shape}, not {reference[output].shape}")
        error, own = (_errors(output, outputs, expected) for outputs in (results, again))
        # The decoded channel involves no choice.
        share = 1 if output == "channel" else min(_LEAST_EQUAL_DROPS, 1 - _TIED_DROPS / sum(map(_drops, cases)))
        ours, allowed = (np.quantile(values, share, method="lower") for values in (error, _OWN_ROUNDINGS * own))
        if not (np.isfinite(error).all() and ours < max(_EQUAL_OUTPUT, allowed)):
            raise ParityError(name, f"its {output} is off by {np.median(error):.2g}, and by {error.max():.2g} at worst")
    change, own_change = (_rate_change(cases, outputs, expected) for outputs in (results, again))
    if not change <= max(_HARMLESS_RATE, _OWN_ROUNDINGS * own_change):
        raise ParityError(name, f"its precoders change the rate by {change:.2%}")


def _drops(feeds: Arrays) -> int:
    return len(feeds["served"])


def _errors(output: str, results: list[Arrays], expected: list[Arrays]) -> np.ndarray:
    """One for each drop, or for each subband of it, since each makes its own choices."""
    pairs = ((result[output], reference[output]) for result, reference in zip(results, expected, strict=True))
    return np.concatenate([relative_errors(*(x.reshape(-1, *x.shape[1:][-4:]) for x in pair)) for pair in pairs])


def _rate_change(cases: list[Arrays], results: list[Arrays], expected: list[Arrays]) -> float:
    """Σ |change| / Σ rate over all drops, of the weighted sum rate on the decoded channel."""
    change = total = 0.0
    for feeds, result, reference in zip(cases, results, expected, strict=True):
        weights = feeds["served"] * (feeds["weights"] if "rates" in reference else 1)
        ours, theirs = (_objective(reference["channel"], x["precoder"], weights) for x in (result, reference))
        change, total = change + np.abs(ours - theirs).sum(), total + theirs.sum()
    return change / max(total, 1e-9)


def _objective(channel: np.ndarray, precoder: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each drop's weighted sum rate on the decoded channel, [drops]."""
    rates = user_rates(from_pairs(channel).astype(complex), from_pairs(precoder).astype(complex))
    return np.sum(rates.reshape(len(rates), -1, rates.shape[-1]).mean(1) * weights, axis=-1)
