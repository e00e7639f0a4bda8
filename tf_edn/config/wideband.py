"""The settings of the structured architecture's wideband codec. docs/wideband.md explains them."""

from typing import Annotated

from pydantic import Field

from tf_edn.config.section import NonNegative, Positive, Probability, Section
from tf_edn.config.structured import SearchWidth

PassStages = Annotated[int, Field(ge=1, le=64)]


class Wideband(Section):
    stage_bits: Annotated[int, Field(ge=6, le=14)] = 13
    # A pass has about half as many stages as came before it, within these bounds. Shorter is slower, and adapts more.
    pass_stages: tuple[PassStages, PassStages] = (2, 6)
    context_units: Annotated[int, Field(ge=1, le=256)] = 16
    # The codes that the search keeps: for each budget from the shortest, with the last for all that follow.
    search_widths: Annotated[tuple[SearchWidth, ...], Field(min_length=1, max_length=16)] = (8,)
    # The same in the codec's fit and in joint training.
    training_width: SearchWidth = 2
    fit_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 2000
    # The same when fine-tuning.
    tuning_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 600
    fit_batch: Annotated[int, Field(ge=1, le=1024)] = 24
    fit_learning_rate: Positive = 0.007
    # How much the second layer counts, from 0 to 1, listed as the widths are. None tries values on training channels.
    emphases: Annotated[tuple[Probability, ...], Field(min_length=1, max_length=16)] | None = None
    # That trial maximises ln(sum rate) + sgcs_weight * SGCS.
    sgcs_weight: NonNegative = 0.0
