"""What evaluating a stored bundle starts from: its training curves and the channels under test."""

from operator import attrgetter

from pydantic import TypeAdapter, ValidationError

from tf_edn.config import Config
from tf_edn.config.loader import Overrides
from tf_edn.data import ChannelSet
from tf_edn.data.channel_set import Request, for_testing, with_data
from tf_edn.errors import InputError
from tf_edn.evaluation.deployed import bits_on_air
from tf_edn.runs.checkpoint import History
from tf_edn.runs.origin import Origin, check_at_hand, run_of
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.manifest import Manifest

# The rest describes the model or its training.
_FREE_SECTIONS = ("version", "name", "seed", "system", "channel", "data", "feedback", "evaluation")


def open_channels(
    bundle: Bundle, request: Request, settings: Overrides = (), rescale: bool = False, progress: bool = False
) -> ChannelSet:
    """The channels to score `bundle` on: all that it was not trained on, at the scale recorded in training."""
    if rescale and request.noise_power is not None:
        raise InputError("`rescale` and `noise_power` both set the channels' scale: give one of them")
    origin = Origin.of_bundle(bundle)
    trained, config = origin.config, origin.with_settings(settings)
    check_compatible(bundle.manifest, trained, config)
    check_at_hand(config, request)
    config = with_data(config, {"noise_power": None}) if rescale else config
    scale = None
    if origin.scale is not None and not rescale:
        scale = origin.scale * 10 ** ((config.system.snr_db - trained.system.snr_db) / 20)
    return for_testing(config, request, origin.record, scale, trained, progress)


def read_history(bundle: Bundle) -> History | None:
    """The training curves, if the bundle still sits in its run."""
    run = run_of(bundle)
    if run is None or not run.history.is_file():
        return None
    try:
        return TypeAdapter(History).validate_json(run.history.read_bytes())
    except ValidationError:
        raise InputError(f"{run.history} is damaged: remove it to evaluate without the training curves") from None


def check_compatible(manifest: Manifest, trained: Config, config: Config) -> None:
    """Refuse settings that the bundle cannot follow, which would otherwise be ignored without a word."""
    before, now = trained.model_dump(), config.model_dump()
    changed = [key for key in now if key not in _FREE_SECTIONS and now[key] != before.get(key)]
    fixed = ["data.held_out", "feedback.crc"]
    fixed += ["system.user_antennas", "system.array.antennas", "system.beamforming", "system.rf_chains"]
    if manifest.users is not None:
        fixed.append("system.users")
    if not manifest.any_band:
        fixed.append("system.band")
    if not bits_on_air(manifest, config):
        fixed += ["feedback.budgets", "feedback.default_budget"]
    changed += [key for key in fixed if attrgetter(key)(config) != attrgetter(key)(trained)]
    if changed:
        advice = "use nr-32 or nr-64" if changed[0] == "system.band" else "train with the new value"
        raise InputError(f"{changed[0]} is fixed in this bundle: leave it out of `settings`, or {advice}")
