"""What devices send."""

from typing import Annotated, Any, NotRequired

from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, WithJsonSchema, with_config
from pydantic_core import core_schema
from typing_extensions import TypedDict

from tbma import limits

Name = Annotated[str, Field(pattern=limits.NAME_PATTERN, max_length=limits.MAX_NAME_LENGTH)]


def _vector_schema(*_: Any) -> core_schema.CoreSchema:
    # Whole numbers are the quick and usual case; NumPy's users send 0.0 and 1.0.
    return core_schema.union_schema(
        [
            core_schema.list_schema(item, max_length=limits.MAX_BINS, fail_fast=True, strict=True)
            for item in (
                core_schema.int_schema(strict=True),
                core_schema.float_schema(strict=True, allow_inf_nan=False),
            )
        ],
        mode="left_to_right",
        custom_error_type="one_hot",
        custom_error_message="must be a one-hot list of finite numbers, one per bin",
    )


_AT_ONCE = Field(fail_fast=True)  # an error for each item of a large list would fill the memory
_Index = Annotated[int, Field(ge=0, lt=limits.MAX_BINS)]
_Vector = Annotated[
    list[float],
    GetPydanticSchema(_vector_schema),
    WithJsonSchema({"type": "array", "items": {"enum": [0, 1]}, "maxItems": limits.MAX_BINS}),
]


@with_config(ConfigDict(extra="forbid", strict=True, allow_inf_nan=False))
class Report(TypedDict):
    """What a device sends once a round: exactly one of `symbol`, `index` and `silent`.

    Attributes:
        device: Its id.
        symbol: The one-hot vector of its reading's bin.
        index: That bin's number, from 0.
        silent: True if it has no reading.
        reading: Optional. It only feeds the round's truth.
    """

    device: Name
    symbol: NotRequired[_Vector]
    index: NotRequired[_Index]
    silent: NotRequired[bool]
    reading: NotRequired[float | None]


class Devices(BaseModel):
    """The devices for which a gateway joins or leaves."""

    model_config = ConfigDict(
        extra="forbid",
        use_attribute_docstrings=True,
        json_schema_extra={"examples": [{"devices": ["d0", "d1", "d2"]}]},
    )

    devices: list[Name] = Field(min_length=1, max_length=limits.MAX_BATCH, fail_fast=True)
    """Their ids."""


class RoundBatch(BaseModel):
    """Whole rounds, in each of which the same devices report."""

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_extra={
            "examples": [{"first": 0, "devices": ["d0", "d1"], "indices": [[2, 1], [None, 3]]}]
        },
    )

    first: int = Field(ge=0, le=2**53)
    """The number of the first round."""
    devices: list[Name] = Field(min_length=1, max_length=limits.MAX_ROUND_REPORTS, fail_fast=True)
    """Their ids, in the order of the columns."""
    indices: list[Annotated[list[_Index | None], _AT_ONCE]] = Field(
        min_length=1, max_length=limits.MAX_ROUNDS, fail_fast=True
    )
    """A row per round, with each device's bin, or null if it is silent."""
    readings: Annotated[list[Annotated[list[float | None], _AT_ONCE]], _AT_ONCE] | None = None
    """In the same shape. They only feed the truth."""
