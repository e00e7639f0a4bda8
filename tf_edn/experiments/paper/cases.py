"""Which models the paper's figures need, and the config of each."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tf_edn.config import Config, load_config, override_config
from tf_edn.runs.folder import RunFolder

SYSTEMS = {"miso": "MISO", "mimo": "MIMO", "far-hybrid": "Far-field hybrid", "near-hybrid": "Near-field hybrid"}
LAYOUTS = ("single-cell", "spatial-division")

# The two ways to take the paper: as a product would run it, and to the letter, which no budget may change in kind.
READINGS = {
    "deployed": (),
    "as-written": (
        "paper.as_written=true",
        "paper.pretrain_steps=0",
        "paper.schedule.steps_per_epoch=1",
        "training.teacher=mmse",
    ),
}

# What sets each model apart from its preset's paper architecture. These all begin from the same first weights.
VARIANTS = {
    "kd": (),
    "unsupervised": ("training.loss=unsupervised",),
    "supervised": ("training.loss=supervised",),
    "q0": ("paper.train_steps=0", "paper.inference_steps=0"),
    "q10": ("paper.train_steps=10",),
}


def _report(size: int, bits: int, hidden: bool = True) -> tuple[str, tuple[str, ...]]:
    """A variant's name and settings. A latent as wide as the channel does best without the preset's `hidden` layers."""
    settings = (f"paper.latent_size={size}", f"paper.latent_bits={bits}")
    linear = ("paper.encoder_units=[]", "paper.channel_units=[]", "paper.pretrain_learning_rate=0.005")
    return f"{size}x{bits}", settings if hidden else settings + linear


# The reports that the length figure sets beside each preset's own.
LENGTHS = {
    "miso": dict([_report(16, 3), _report(64, 4), _report(128, 5, False), _report(128, 8, False)]),
    "mimo": dict([_report(8, 3), _report(16, 3), _report(128, 5), _report(128, 8)]),
    "far-hybrid": dict([_report(16, 3), _report(32, 6, False), _report(32, 8, False)]),
}

# Each figure's system and models. A model is trained once, however many figures show it.
_BY_LAYOUT: dict[str, tuple[str, tuple[str, ...]]] = {
    "convergence": ("miso", ("kd", "unsupervised", "supervised")),
    "channel": ("miso", ("kd", "unsupervised", "supervised")),
    "ascent": ("miso", ("kd", "q0", "q10")),
    **{system: (system, ("kd", "unsupervised", "q0")) for system in SYSTEMS},
}
FIGURES = (*_BY_LAYOUT, "length")

BUDGETS = {
    "default": ("evaluation.drops=256",),
    # A tenth of the pretraining and 40% of the joint steps, and as written an eighth of each batch.
    "short": (
        "evaluation.drops=128",
        "paper.pretrain_steps=1500",
        "paper.schedule.steps_per_epoch=10",
        "paper.schedule.batch_size=16",
    ),
    # Enough to exercise the code, and far too little to learn anything.
    "test": (
        "evaluation.drops=4",
        "paper.pretrain_steps=2",
        *(f"paper.{network}_units=[16]" for network in ("encoder", "beamformer", "channel")),
        *(
            f"{architecture}.schedule.{setting}"
            for architecture in ("paper", "structured")
            for setting in ("epochs=2", "channel_epochs=2", "steps_per_epoch=2", "batch_size=4")
        ),
    ),
}

# The values of Q_i that each model is scored at.
INFERENCE_STEPS = (0, 1, 2, 3, 5, 10, 15, 20)


class Case(NamedTuple):
    system: str
    layout: str
    reading: str = "deployed"

    @property
    def preset(self) -> str:
        return f"{self.system}-{self.layout}"

    @property
    def name(self) -> str:
        return self.preset + suffix(self.reading)

    def bundle_in(self, runs: Path) -> Path:
        return RunFolder(runs / self.preset).bundle

    def structured_config(self, overrides: Sequence[str]) -> Config:
        return load_config(self.preset, overrides)

    def paper_config(self, variant: str, overrides: Sequence[str], repeat: int = 0) -> Config:
        """One model serves all SNRs, as in the paper. Each `repeat` has the next seed."""
        shared = ("architecture=paper", "training.snr_range_db=[5, 20]")
        own = VARIANTS[variant] if variant in VARIANTS else LENGTHS[self.system][variant]
        config = load_config(self.preset, [*shared, *overrides, *READINGS[self.reading], *own])
        return override_config(config, {"seed": config.seed + repeat})


class Task(NamedTuple):
    """One set of scores: of a variant, of "baselines" or of "structured"."""

    case: Case
    scheme: str
    repeat: int = 0

    @property
    def name(self) -> str:
        return f"{self.case.name}-{self.scheme}" + f"-seed{self.repeat}" * bool(self.repeat)


def suffix(reading: str) -> str:
    """What a reading adds to the names of files."""
    return "" if reading == "deployed" else f"-{reading}"


def panels(figure: str, layouts: Sequence[str], reading: str, structured: bool = False) -> dict[Case, tuple[str, ...]]:
    """A figure's cases, each with its schemes. The length figure is for the first layout, and needs real bits."""
    deployed = reading == "deployed"
    if figure == "length":
        return {Case(system, layouts[0]): ("kd", *LENGTHS[system], "baselines") for system in LENGTHS if deployed}
    system, schemes = _BY_LAYOUT[figure]
    if not deployed and system != "miso":  # ten passes over each batch are slow, and no claim needs the rest
        schemes = schemes[:1]
    schemes += ("baselines",) * (figure not in ("convergence", "channel"))
    schemes += ("structured",) * (structured and deployed and figure in SYSTEMS)
    return {Case(system, layout, reading): schemes for layout in layouts}
