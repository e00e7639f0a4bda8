"""Does an exported file, in its own runtime, compute what the Keras model does?

Rounding differs between runtimes, so a choice near a tie may fall either way: an argmax in the encoder, or a step
that the ascent takes or refuses. A few such cases are allowed, provided that they do no harm.
"""

import numpy as np

from tf_edn.errors import EdnError
from tf_edn.export.graphs import Arrays
from tf_edn.export.probe import Probe, from_pairs
from tf_edn.export.runners import Runner
from tf_edn.ops.algebra import pack
from tf_edn.ops.alignment import aligned_squared_error

_LEAST_EQUAL_REPORTS = 0.9
_TIED_FIT = 1e-4  # in NMSE
_HARMLESS_FIT = 2e-3  # in mean NMSE
_LEAST_EQUAL_DROPS = 0.75
_EQUAL_OUTPUT = 5e-3  # relative to the output's norm in that drop
_HARMLESS_OUTPUT = 0.25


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
    change = _misfit(indices, budget, probe, station) - _misfit(expected, budget, probe, station)
    share = np.mean(identical | (np.abs(change) < _TIED_FIT))
    if share < _LEAST_EQUAL_REPORTS:
        raise ParityError(name, f"only {share:.0%} of its reports are the same")
    if not change.mean() < _HARMLESS_FIT:
        raise ParityError(name, f"its reports raise the NMSE by {change.mean():.2g}")


def station_cases(probe: Probe, reports: list[np.ndarray], any_users: bool) -> list[Arrays]:
    """Inputs that exercise each free axis, from each budget's `reports` [drops, K, width].

    Users report at mixed budgets, and some reports are lost.
    """
    drops, users = np.indices(reports[0].shape[:2])
    budget = np.asarray(drops + users) % len(reports)
    mixed = probe.feeds(np.stack(reports)[budget, drops, users], budget)
    mixed["served"][1::4, 0] = 0
    cases = [mixed, {name: value[:1] for name, value in mixed.items()}]
    if any_users:
        fewer = (reports[0].shape[1] + 1) // 2
        cases.append({name: value[:3] if name == "analog" else value[:3, :fewer] for name, value in mixed.items()})
    return cases


def check_station(name: str, station: Runner, cases: list[Arrays], expected: list[Arrays]) -> None:
    results = [station(feeds) for feeds in cases]
    for output in expected[0]:
        errors = []
        for result, reference in zip(results, expected, strict=True):
            ours, theirs = result[output], reference[output]
            if ours.shape != theirs.shape:
                raise ParityError(name, f"its {output} has shape {ours.shape}, not {theirs.shape}")
            errors.append(_norms(ours - theirs) / np.maximum(_norms(theirs), 1e-20))
        error = np.concatenate(errors)
        if not (np.mean(error < _EQUAL_OUTPUT) >= _LEAST_EQUAL_DROPS and error.max() < _HARMLESS_OUTPUT):
            raise ParityError(name, f"its {output} is off by {np.median(error):.2g}, and by {error.max():.2g} at worst")


def _misfit(indices: np.ndarray, budget: int, probe: Probe, station: Runner) -> np.ndarray:
    """The NMSE of each decoded report against what was encoded, [drops, K]."""
    decoded = from_pairs(station(probe.feeds(indices, budget))["channel"])
    energy = np.sum(np.abs(probe.estimate) ** 2, axis=(-2, -1))
    return aligned_squared_error(pack(decoded), pack(probe.estimate)).numpy() / np.maximum(energy, 1e-20)


def _norms(values: np.ndarray) -> np.ndarray:
    return np.linalg.norm(values.reshape(len(values), -1), axis=-1)
