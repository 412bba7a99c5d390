"""Packed and masked values of the CF conventions, which NetCDF and xarray's Zarr stores use."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from daskcore.extras import require
from daskcore.storage.stored import Stored

_KEYS = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def unpacked(stored: Stored) -> Stored:
    """The array as xarray would show it. xarray is needed only if that changes a value."""
    packing = {
        key: value
        for key in _KEYS
        if (value := stored.attrs.get(key)) is not None
        and not (isinstance(value, float | np.floating) and math.isnan(value))
    }
    if not packing or stored.dtype.kind not in "iuf":
        return stored
    dtype = _decode(np.zeros(1, stored.dtype), packing).dtype
    return replace(stored, dtype=dtype, read=functools.partial(_read, stored.read, packing))


def _read(read: Callable[..., Any], packing: dict[str, Any], *where: int) -> Any:
    return _decode(read(*where), packing)


def _decode(values: Any, packing: dict[str, Any]) -> Any:
    xarray = require("xarray", "hdf5")
    dataset = xarray.Dataset({"values": ("entry", values.ravel(), packing)})
    return xarray.decode_cf(dataset)["values"].to_numpy().reshape(values.shape)
