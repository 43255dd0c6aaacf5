"""The base of every section of the configuration."""

from pydantic import BaseModel, ConfigDict


class Options(BaseModel):
    """Strict and immutable. A field's docstring becomes its comment in the configuration file."""

    model_config = ConfigDict(
        frozen=True, strict=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )
