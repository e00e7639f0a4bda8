"""A trained model on disk."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tf_edn.config import Config
from tf_edn.config.loader import Overrides
from tf_edn.data.channel_set import Data, Request
from tf_edn.errors import InputError
from tf_edn.runs.checkpoint import History
from tf_edn.runs.folder import RunFolder
from tf_edn.runs.origin import locate, origin_of
from tf_edn.startup import using_tensorflow

if TYPE_CHECKING:
    from tf_edn.models.edn import EDN


class Run:
    """A run's folder, or a bundle on its own. `tf_edn.fit` returns one, and `Run.open` finds one again.

    `path`, `bundle` and `report` are paths. The rest is read from the folder each time that it is asked for.
    """

    def __init__(self, path: str | os.PathLike[str], bundle: Path | None = None) -> None:
        self.path = Path(path).expanduser().absolute()
        self._folder = RunFolder(self.path)
        self.bundle, self.report = bundle or self._folder.bundle, self._folder.report

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Run:
        """From a run's folder, a bundle's folder or a pretrained name.

        >>> Run.open("uma35").config.system.users
        4
        """
        found = locate(path)
        return cls(found.path, None if isinstance(found, RunFolder) else found.path)

    @property
    def config(self) -> Config:
        """The settings that it was trained with."""
        return origin_of(locate(self.path)).config

    @property
    def metrics(self) -> dict[str, Any]:
        """What metrics.json holds."""
        try:
            return dict(json.loads(self._folder.metrics.read_bytes()))
        except FileNotFoundError:
            raise InputError(f"{self.path} has no metrics: score it with tf_edn.evaluate") from None
        except (ValueError, TypeError) as error:
            raise InputError(f"{self._folder.metrics} is damaged: {error}") from None

    @property
    def history(self) -> History:
        """The training curves: under "joint" and "channel", each curve's value in each epoch."""
        return self._folder.read().progress.history

    def model(self) -> EDN:
        """The trained `keras.Model`, from complex estimates [drops, K, M, N] to precoders [drops, K, N, M].

        A wideband one takes [drops, K, F, M, N] and gives [drops, S, K, N, M]. Estimates are divided by the noise
        amplitude, and go through real report indices at the default budget.

        >>> Run.open("uma35").model()(np.ones((5, 4, 2, 32), np.complex64)).shape
        TensorShape([5, 4, 32, 2])
        """
        with using_tensorflow():
            from tf_edn.training import load_model

            return load_model(self.path)

    def export(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        settings: Overrides | None = None,
        data: Data | None = None,
        dataset: str | None = None,
        dataset_dir: str | os.PathLike[str] | None = None,
        key: str | None = None,
        axes: str | None = None,
        conjugate: bool | None = None,
        offset: float | None = None,
        noise_power: float | None = None,
        interval: float | None = None,
        onnx_only: bool = False,
        overwrite: bool = False,
        side: str | None = None,
    ) -> Path:
        """Write the bundle anew, and return its folder. It reads the reports of the old one.

        Args:
            out: the bundle's folder. By default, the run's own.
            settings: changes that need no training, such as a narrower search or fewer steps of ascent.
            data, dataset, dataset_dir, key, axes, conjugate, offset, noise_power, interval: as in `fit`. The exported
                files are checked on these channels: by default the run's own, or simulated ones if those are absent.
            onnx_only: leave out the SavedModel and the TFLite encoders.
            overwrite: replace a bundle at `out`.
            side: "user" or "station", for a bundle that holds only that end.

        Example:
            >>> Run.open("uma35").export("quick", settings={"structured.inference_steps": 1})  # doctest: +SKIP
        """
        from tf_edn.api.export import export

        request = Request(data, dataset, dataset_dir, key, axes, conjugate, offset, noise_power, interval)
        return export(self.path, out, request, settings or (), onnx_only, overwrite, side)

    def exchange(
        self, out: str | os.PathLike[str], *, users: int = 8192, overwrite: bool = False, **channels: Any
    ) -> Path:
        """Write a data set from which `tf_edn.fit_encoder` trains another vendor's encoder, and return its file.

        It holds the estimates of `users` training channels, their reports at each budget, and the report's format.
        `channels` are `data` and the other arguments with which `fit` reads it. By default they are the run's own.
        """
        from tf_edn.api.exchange import write_exchange

        return write_exchange(self.path, out, Request(**channels), users, overwrite)

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"
