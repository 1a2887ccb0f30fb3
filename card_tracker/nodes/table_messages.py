"""Tables as `PointCloud2`: one point per row and one named field per column, since Python cannot define messages."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from card_tracker.errors import InputError
from card_tracker.nodes.compat import byte_array
from card_tracker.nodes.messages import seconds
from card_tracker.tables import Table

_T = TypeVar("_T", bound=Table)
_Columns = tuple[tuple[str, tuple[type, tuple[int, ...]]], ...]
_DATATYPES = {
    np.dtype(name): getattr(PointField, name.upper())
    for name in ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
} | {np.dtype(bool): PointField.UINT8}


def table_message(table: Table, header: Header) -> PointCloud2:
    columns = {name: getattr(table, name) for name in table.columns()}
    row, fields = _layout(
        tuple(table.columns().items()), tuple(math.prod(column.shape[1:]) for column in columns.values())
    )
    rows = np.zeros(len(table), row)
    for name, column in columns.items():
        rows[name] = column
    size = {"height": 1, "width": len(rows), "point_step": row.itemsize, "row_step": rows.nbytes}
    return PointCloud2(header=header, fields=fields, data=byte_array(rows), is_dense=True, **size)


def read_table(kind: type[_T], message: PointCloud2) -> _T:
    stamp = seconds(message.header.stamp)
    if not message.width:
        return kind.empty(stamp)
    try:
        row, fields = _layout(tuple(kind.columns().items()), tuple(field.count for field in message.fields))
        if [field.name for field in fields] != [field.name for field in message.fields]:
            raise ValueError
        rows = np.frombuffer(message.data, row).reshape(message.width)
    except ValueError:
        raise InputError(f"It is not a {kind.__name__} table of this release. Run one release on all hosts.") from None
    return kind(stamp, **{name: rows[name].copy() for name in kind.columns()})


@lru_cache(maxsize=64)
def _layout(columns: _Columns, counts: tuple[int, ...]) -> tuple[np.dtype, list[PointField]]:
    """A row's type and its fields, given how many numbers each column has in a row."""
    parts = [
        (name, np.dtype(scalar).newbyteorder("<"), np.broadcast_to(0, count).reshape(shape).shape)
        for (name, (scalar, shape)), count in zip(columns, counts, strict=True)
    ]
    row = np.dtype(parts, align=True)
    offsets: Any = row.fields
    return row, [
        PointField(name=name, offset=offsets[name][1], datatype=_DATATYPES[scalar], count=count)
        for (name, scalar, _), count in zip(parts, counts, strict=True)
    ]
