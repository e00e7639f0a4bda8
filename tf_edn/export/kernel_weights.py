"""kernel.bin: a model's weights in the order in which tf_edn/kernel/weights.c reads them, which gives the format."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tf_edn.config.structured import Structured
from tf_edn.models.codecs.aperture import ramps
from tf_edn.models.codecs.nr import encoder as header
from tf_edn.models.codecs.nr.codec import FIRST_STAGES, PASS_STAGES
from tf_edn.models.codecs.nr.frame import DELAYS
from tf_edn.models.station import link, tilt
from tf_edn.ops.algebra import unpack

MAGIC, VERSION = b"tf-edn\0k", 2
# Beams are padded to whole vectors of the widest instruction set.
_WIDEST = 16

Arrays = Iterator[ArrayLike]


def kernel_weights(model: Any, settings: Structured | None = None) -> bytes:
    """The file for an `EDN` with the NR codec. `settings` can change its shortlist, selection rounds and steps."""
    station = _station(model, settings or model.config.structured)
    parts = [MAGIC, VERSION.to_bytes(4, "little")]
    for array in map(np.asarray, (*station, *_header(model.encoder), *_grid(model.encoder), *_state(model))):
        values = array.astype("<c8" if np.iscomplexobj(array) else "<f4").tobytes()
        parts += [(len(values) // 4).to_bytes(4, "little"), values]
    return b"".join(parts)


def _station(model: Any, settings: Structured) -> Arrays:
    system, beamformer, frame = model.config.system, model.beamformer_decoder, model.encoder.codec.frame
    for size in frame.shape:
        yield from (size, ramps((size,)))
    yield from (system.user_antennas, frame.most_layers, min(beamformer.users * frame.most_layers, system.ports))
    yield from (settings.shortlist, settings.selection_rounds, len(beamformer.rounds))
    for step in [beamformer.opening, *beamformer.rounds] if beamformer.rounds else []:
        yield from (step.power_law(), step.read.units, _dense(step.read), _dense(step.correct))
    steps = settings.inference_steps
    yield from (steps, [model.ascent.step_length(step) for step in range(steps)])
    assert settings.nr is not None
    yield from (settings.nr.error_tilt, tilt.FULL_UNEVENNESS)
    yield from (link.LEAST_POWER, link.LEAST_RATE, link.STALENESS_SPREAD)
    write = _dense(model.link.write)
    write[-1, 2] += link.FIRST_LOG_SPREAD
    yield from (model.link.read.units, _dense(model.link.read), write)


def _header(encoder: Any) -> Arrays:
    yield from (*encoder.header, len(PASS_STAGES), *FIRST_STAGES[1:], header.USUAL_BITS)
    yield from (encoder.lowest_gain, header.GAIN_STEP, header.LOWEST_ERROR, header.ERROR_STEP, header.ERROR_SLOPE)
    yield header.WEIGHT_SLOPE


def _grid(encoder: Any) -> Arrays:
    codec, frame = encoder.codec, encoder.codec.frame

    def beams_last(table: ArrayLike, *shape: int) -> np.ndarray:
        """[*shape, beams * C] to [shape[0], C, *shape[1:], padded beams]."""
        values = np.reshape(np.asarray(table), (*shape, frame.beams, -1))
        return np.pad(
            np.moveaxis(values, (-1, -2), (1, -1)), [(0, 0)] * (values.ndim - 1) + [(0, -frame.beams % _WIDEST)]
        )

    basis, vectors = unpack(frame.basis[: len(frame.basis) // 2]), codec.spatial_vectors()
    yield from (frame.beams, codec.units, encoder.layer_weights, basis, frame.anchors)
    yield from (
        beams_last(codec.openings, codec.openings.shape[0], 2),
        beams_last(vectors, vectors.shape[:2].num_elements(), 2),
    )
    yield from (codec.delay_vectors(), np.exp(codec.log_sizes), beams_last(np.exp(codec.beam_blur), frame.beams))
    yield from (np.exp(codec.delay_blur).T, np.asarray(codec.filters).mT)
    yield from (beams_last(codec.prior, DELAYS), beams_last(codec.places, DELAYS))
    yield from (np.vstack([codec.read, codec.recall]), codec.mix, codec.write + codec.own_write, codec.overall)


def _state(model: Any) -> Arrays:
    decoder, summarise = model.channel_decoder, model.beamformer_decoder.summarise
    yield from (decoder.hidden, decoder.usual_level, _dense(decoder.read_report), decoder.read_subband.kernel)
    for_link = _dense(model.link.summarise)
    yield np.hstack([_dense(decoder.adjust), 0 * for_link if summarise is None else _dense(summarise), for_link])
    yield from (np.exp(decoder.log_blur), np.exp(decoder.log_drift))


def _dense(layer: Any) -> np.ndarray:
    """[inputs + 1, outputs], with the bias last."""
    return np.vstack([layer.kernel, layer.bias if layer.use_bias else np.zeros(layer.units)])
