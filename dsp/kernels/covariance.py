"""Sums of outer products, tile by tile."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from aodflow.dsp.kernels.compiler import kernel
from aodflow.dsp.types import ComplexArray, RealArray

_ROWS = 64  # snapshots held in the first-level cache at a time
_LANES = 8


@intrinsic  # type: ignore[untyped-decorator]
def _add_tile(typing: Any, gram: Any, block: Any, length: Any, row: Any, column: Any) -> Any:
    """`gram[row : row + 8, column : column + 8] +=` that tile of `block[:length].T @ block[:length]`.

    Written as vector instructions, since Numba will not keep a tile in registers by itself.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), _LANES)
        sums, rows = (context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 1))
        count, first_row, first_column = values[2:]
        width = builder.extract_value(rows.shape, 1)

        def address(array: Any, line: Any, place: Any) -> Any:
            return builder.gep(array.data, [builder.add(builder.mul(line, width), place)])

        lanes = [builder.add(first_row, first_row.type(lane)) for lane in range(_LANES)]
        targets = [builder.bitcast(address(sums, lane, first_column), vector.as_pointer()) for lane in lanes]
        totals = [cgutils.alloca_once_value(builder, builder.load(target, align=8)) for target in targets]
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None)
        with cgutils.for_range(builder, count) as loop:
            right = builder.load(builder.bitcast(address(rows, loop.index, first_column), vector.as_pointer()), align=8)
            for lane, total in zip(lanes, totals, strict=True):
                left = builder.insert_element(
                    vector(None), builder.load(address(rows, loop.index, lane)), ir.IntType(32)(0)
                )
                product = builder.fmul(builder.shuffle_vector(left, left, everywhere), right, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for target, total in zip(targets, totals, strict=True):
            builder.store(builder.load(total), target, align=8)

    return types.void(gram, block, types.intp, types.intp, types.intp), generate


@kernel
def accumulate(parts: RealArray, scales: RealArray, hop: int, sums: ComplexArray) -> None:
    # Double precision throughout: single-precision sums would pass for paths from about 55 dB up.
    width = parts.shape[1]
    padded = (width + _LANES - 1) // _LANES * _LANES
    block, gram = np.zeros((_ROWS, padded)), np.zeros((padded, padded))
    flat = gram.reshape(-1)
    for window in range(len(sums)):
        for k in range(len(flat)):
            flat[k] = 0.0
        for first in range(0, len(scales), _ROWS):
            length = min(_ROWS, len(scales) - first)
            source, scale = parts[window * hop + first :], scales[first:]
            for n in range(length):
                factor = scale[n]
                for m in range(width):
                    block[n, m] = source[n, m] * factor
            for row in range(0, padded, _LANES):
                for column in range(0, row + 1, _LANES):
                    _add_tile(gram, block, length, row, column)
        covariance = sums[window]
        for i in range(width // 2):
            real, imaginary = gram[2 * i], gram[2 * i + 1]
            for j in range(i + 1):
                value = complex(real[2 * j] + imaginary[2 * j + 1], imaginary[2 * j] - real[2 * j + 1])
                covariance[j, i], covariance[i, j] = value.conjugate(), value
