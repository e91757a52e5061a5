"""A row of 128 bytes as one value in a kernel: 32 numbers in single precision, or 16 in double.

In a product of sparse rows with a thin matrix, each stored value scales one short row of that matrix. Written as a
loop, the row's sum goes through memory and pays for a loop's set-up each time. As one LLVM vector it stays in
registers, which is three times as quick. LLVM splits the vector to suit whatever processor it compiles for.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic as typed_intrinsic
from numba.extending import models, register_model

_ROW_BYTES, _CACHE_LINE = 128, 64
# A kernel calls an intrinsic without its first argument, which Numba's own annotation does not say.
intrinsic: Any = typed_intrinsic


def n_lanes(precision: Any) -> int:
    """The numbers in a row."""
    return _ROW_BYTES // np.dtype(precision).itemsize


def zero_rows(count: int, precision: Any) -> Any:
    """Of shape (count, `n_lanes`), with each row in two cache lines and not three. Only such arrays may be loaded."""
    memory = np.zeros(count * _ROW_BYTES + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + count * _ROW_BYTES].view(precision).reshape(count, n_lanes(precision))


class _Row(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.vector = ir.VectorType(
            ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), 8 * _ROW_BYTES // dtype.bitwidth
        )
        super().__init__(f"Row({dtype})")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _Row) -> None:
        super().__init__(manager, row, row.vector)


@intrinsic
def load(_: Any, rows: Any, i: Any) -> Any:
    """``rows[i]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _Row(rows.dtype)(rows, i), generate


@intrinsic
def store(_: Any, rows: Any, i: Any, row: Any) -> Any:
    """``rows[i] = row``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.void(rows, i, row), generate


@intrinsic
def add_scaled(_: Any, total: Any, factor: Any, row: Any) -> Any:
    """``total + factor * row``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, position = row.vector, ir.IntType(32)
        number = context.cast(builder, arguments[1], factor, row.dtype)
        first = builder.insert_element(vector(ir.Undefined), number, position(0))
        repeated = builder.shuffle_vector(first, first, ir.VectorType(position, vector.count)(None))
        return builder.fadd(arguments[0], builder.fmul(repeated, arguments[2], flags=["contract"]), flags=["contract"])

    return row(total, factor, row), generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    rows, i = signature.args[:2]
    first = context.make_array(rows)(context, builder, arguments[0]).data
    offset = builder.mul(context.cast(builder, arguments[1], i, types.intp), cgutils.intp_t(_ROW_BYTES))
    return cgutils.pointer_add(builder, first, offset, _Row(rows.dtype).vector.as_pointer())
