"""Which models the paper's figures need, and the config of each."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tf_edn.config import Config, load_config
from tf_edn.runs.folder import RunFolder

SYSTEMS = {"miso": "MISO", "mimo": "MIMO", "far-hybrid": "Far-field hybrid", "near-hybrid": "Near-field hybrid"}
LAYOUTS = ("single-cell", "spatial-division")

# What sets each model apart from its preset's paper architecture.
VARIANTS = {
    "kd": (),
    "unsupervised": ("training.loss=unsupervised",),
    "supervised": ("training.loss=supervised",),
    "q0": ("paper.train_steps=0", "paper.inference_steps=0"),
    "q10": ("paper.train_steps=10",),
}

# Each figure's system and models. A model is trained once, however many figures show it.
FIGURES = {
    "convergence": ("miso", ("kd", "unsupervised", "supervised")),
    "channel": ("miso", ("kd", "unsupervised", "supervised")),
    "ascent": ("miso", ("kd", "q0", "q10")),
    **{system: (system, ("kd", "unsupervised", "q0")) for system in SYSTEMS},
}

BUDGETS = {
    "default": ("evaluation.drops=256",),
    # Enough to exercise the code, and far too little to learn anything.
    "test": (
        "evaluation.drops=4",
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

    @property
    def preset(self) -> str:
        return f"{self.system}-{self.layout}"

    def bundle_in(self, runs: Path) -> Path:
        return RunFolder(runs / self.preset).bundle

    def structured_config(self, overrides: Sequence[str]) -> Config:
        return load_config(self.preset, overrides)

    def paper_config(self, variant: str, overrides: Sequence[str]) -> Config:
        """One model serves all SNRs, as in the paper."""
        shared = ("architecture=paper", "training.snr_range_db=[5, 20]")
        return load_config(self.preset, [*shared, *overrides, *VARIANTS[variant]])
