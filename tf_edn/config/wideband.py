"""The settings of the structured architecture's wideband codec."""

from typing import Annotated

from pydantic import Field

from tf_edn.config.section import Section


class Wideband(Section):
    search_width: Annotated[int, Field(ge=1, le=64)] = 8
