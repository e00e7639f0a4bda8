"""The settings of the structured architecture's wideband codec."""

from collections.abc import Sequence
from typing import Annotated, TypeVar

from pydantic import BeforeValidator, Field

from tf_edn.config.section import NonNegative, Positive, Probability, Section
from tf_edn.config.structured import SearchWidth

Value = TypeVar("Value")

PassStages = Annotated[int, Field(ge=1, le=64)]
# One for each budget from the shortest, with the last for all that follow. A single number is a list of one.
ByBudget = Annotated[
    tuple[Value, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int | float) else value),
    Field(min_length=1, max_length=16),
]


def at_budget(values: Sequence[Value], budgets: Sequence[int], payload: int) -> Value:
    """The one of `values` for the budget of `payload` bits."""
    return values[: sorted(budgets).index(payload) + 1][-1]


class Wideband(Section):
    # About what a stage spends. Each bit more doubles the search's work in a stage.
    stage_bits: Annotated[int, Field(ge=6, le=14)] = 13
    # A pass has about half as many stages as came before it, within these bounds. Shorter is slower, and adapts more.
    pass_stages: tuple[PassStages, PassStages] = (2, 6)
    context_units: Annotated[int, Field(ge=1, le=256)] = 16
    # The codes that the search keeps.
    search_widths: ByBudget[SearchWidth] = (8,)
    # The same in the codec's fit and in joint training.
    training_width: SearchWidth = 2
    fit_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 2000
    # The same when fine-tuning.
    tuning_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 600
    fit_batch: Annotated[int, Field(ge=1, le=1024)] = 24
    # It falls linearly to zero. Fine-tuning takes 0.3 of it.
    fit_learning_rate: Positive = 0.007
    # How much the second layer counts, from 0 to 1. None tries values on training channels.
    emphases: ByBudget[Probability] | None = None
    # That trial maximises ln(sum rate) + sgcs_weight * SGCS.
    sgcs_weight: NonNegative = 0.0
