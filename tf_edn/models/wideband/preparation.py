"""The wideband encoder's weights before joint training: the codec, each budget's emphasis, and the levels."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config.wideband import at_budget
from tf_edn.models.structured import clustering
from tf_edn.models.wideband.emphasis import CANDIDATES, best_emphases
from tf_edn.models.wideband.fitting import Fitter, Group
from tf_edn.models.wideband.variation import vary
from tf_edn.ops.algebra import pack
from tf_edn.progress import track
from tf_edn.runs.draft import read_draft, write_draft

if TYPE_CHECKING:
    from tf_edn.models.wideband.encoder import WidebandEncoder

# The share of the steps that come before the trial of emphases.
_OPEN_SHARE = 0.3
_TUNING_PACE = 0.3
_USERS_AT_ONCE = 128
_STEPS_BETWEEN_DRAFTS = 100


def fit_codec(encoder: WidebandEncoder, source: ChannelSource, rng: np.random.Generator, tuning: bool = False) -> None:
    """From new weights, or if `tuning` from the encoder's own, with its emphases and a lower learning rate."""
    config, settings = encoder.settings, encoder.settings.wideband
    codec = encoder.codec
    plan, users = codec.plan, settings.fit_batch
    steps, rate = settings.fit_steps, settings.fit_learning_rate
    emphases: list[float] = []
    if tuning:
        steps, rate, emphases = settings.tuning_steps, _TUNING_PACE * rate, encoder.emphases.numpy().tolist()
    elif settings.emphases or codec.frame.layers == 1 or not steps:
        budgets = config.feedback.budgets
        emphases = [at_budget(settings.emphases or (1.0,), budgets, bits) for bits in budgets]
    fitter = Fitter(codec, steps, rate)
    if draft := read_draft():
        fitter.restore(draft)
        emphases = draft["emphases"].tolist()
    # Every draw follows from this seed and the step, so a fit that goes on from a draft ends as one never stopped.
    seed = int(rng.integers(2**63))

    def descend(groups: list[Group], emphases_of: Callable[[np.random.Generator], np.ndarray], end: int) -> None:
        step = fitter.stepper(groups, settings.training_width)
        for at in track(range(fitter.steps_taken, end), "fitting the codec"):
            own = np.random.default_rng([seed, at])
            drawn = emphases_of(own).astype(np.float32)
            errors = step(_estimates(encoder, source, len(drawn), own, varied=True), drawn)
            if (at + 1) % _STEPS_BETWEEN_DRAFTS == 0 or at + 1 == end:
                write_draft(fitter.state() | {"emphases": np.array(emphases)})
                logging.getLogger(__name__).debug(f"step {at + 1}: errors {np.round(errors, 3)}")

    if not emphases:
        low, high = min(CANDIDATES), max(CANDIDATES)
        descend([Group(users, plan.depths)], lambda own: own.uniform(low, high, users), int(_OPEN_SHARE * steps))
        emphases = best_emphases(codec, config, source, np.random.default_rng([seed, steps]))

    ends = defaultdict(list)
    for emphasis, depth in zip(emphases, plan.depths, strict=True):
        ends[emphasis].append(depth)
    deepest_first = sorted(ends, key=lambda emphasis: -max(ends[emphasis]))
    each = -(-users // len(ends))
    groups = [Group(each, tuple(ends[emphasis])) for emphasis in deepest_first]
    descend(groups, lambda _: np.repeat(deepest_first, each), steps)
    encoder.emphases.assign(np.array(emphases, np.float32))


def fit_levels(encoder: WidebandEncoder, source: ChannelSource, rng: np.random.Generator) -> None:
    """Fit each budget's level points to the gains of these channels and the errors of their reports."""
    points, width = [], encoder.settings.wideband.training_width
    for budget in track(range(len(encoder.level_counts)), "fitting the levels"):
        count, emphasis = encoder.level_counts[budget], encoder.emphases[budget]
        lots = (_estimates(encoder, source, _USERS_AT_ONCE, rng) for _ in range(0, 4 * count + 320, _USERS_AT_ONCE))
        levels = [encoder.search(estimate, budget, emphasis, width)[1] for estimate in lots]
        points.append(clustering.fit_levels(np.concatenate(levels), count))
    encoder.levels.assign(np.concatenate(points))


def _estimates(
    encoder: WidebandEncoder, source: ChannelSource, users: int, rng: np.random.Generator, varied: bool = False
) -> np.ndarray:
    """[users, F, M, 2N], as training sees them. A finite set's users may be `varied`; a simulator never runs out."""
    config = encoder.settings
    system = config.system
    drops = source.draw(rng, -(-users // system.users))
    channels = drops.channel.reshape(-1, *system.channel_shape)[:users]
    if varied and drops.users is not None:
        channels = vary(channels, encoder.codec.frame, rng)
    snr_db = rng.uniform(*config.training.snr_range_db or (system.snr_db, system.snr_db), (users, 1))
    return pack(observe(channels[:, None], snr_db, system.estimation_error, rng)[1][:, 0])
