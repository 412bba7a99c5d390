"""Arrow's types and arrays in the terms of a table."""

from typing import Any

from daskcore.core.designs.levels import Labels, label_of
from daskcore.extras import require
from daskcore.storage.tables.table import Column

pa = require("pyarrow", "tables")

_TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def kind_of(arrow_type: Any) -> str:
    """The kind of `Column` that has this type."""
    types = pa.types
    numbers = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
    if types.is_null(arrow_type) or any(test(arrow_type) for test in numbers):
        return "number"
    if types.is_temporal(arrow_type) and not types.is_interval(arrow_type):
        return "date"
    is_other = types.is_nested(arrow_type) or isinstance(arrow_type, pa.BaseExtensionType)
    return "other" if is_other else "text"


def arrow_column(name: str, arrow_type: Any) -> Column:
    """The column of this type, which its reader knows by name."""
    is_short = arrow_type in (pa.float32(), pa.float16())
    return Column(name, kind_of(arrow_type), name, f"type {arrow_type}", is_short)


def converted(array: Any, use: str) -> Any:
    """Numbers or seconds, with NaN for null, or `Labels`, or the raw array."""
    if use == "raw":
        return array
    if use == "labels":
        is_declared = pa.types.is_dictionary(array.type)
        array = array.cast(pa.string()) if pa.types.is_null(array.type) else array
        encoded = array if is_declared else array.dictionary_encode()
        codes = encoded.indices.cast(pa.int32()).fill_null(-1).to_numpy()
        values = encoded.dictionary.to_pylist()
        if encoded.dictionary.type not in (pa.string(), pa.large_string()):
            values = [None if value is None else label_of(value) for value in values]
        return Labels(codes, values, is_declared)
    if use == "time" and not pa.types.is_null(array.type):
        if pa.types.is_date(array.type):
            array = array.cast(pa.timestamp("ms"))
        ticks = array.view(pa.int32() if array.type.bit_width == 32 else pa.int64())
        return converted(ticks, "number") / _TICKS_PER_SECOND[array.type.unit]
    if not (pa.types.is_floating(array.type) or pa.types.is_integer(array.type)):
        array = array.cast(pa.float64(), safe=False)
    return array.to_numpy(zero_copy_only=False)
