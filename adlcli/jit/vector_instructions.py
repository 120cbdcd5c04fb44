"""What the compiler cannot find by itself, in LLVM's portable vector instructions. Imported only with numba."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from adlcli.jit.kernels import WORD


@intrinsic
def signs_lost(context: Any, signs: Any, values: Any, changes: Any, length: Any, first: Any) -> Any:
    """`kernels.signs_lost`. A loop that sets one bit a turn takes five times as long."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def load(place: int, element: Any) -> Any:
            array = context.make_array(signature.args[place])(context, builder, arguments[place])
            pointer = builder.gep(array.data, [arguments[4]])
            return builder.load(builder.bitcast(pointer, ir.VectorType(element, WORD).as_pointer()), align=1)

        def bits(flags: Any) -> Any:
            return builder.bitcast(flags, ir.IntType(WORD))

        sign, value, change = load(0, ir.IntType(8)), load(1, ir.DoubleType()), load(2, ir.DoubleType())
        zero, no_sign = ir.Constant(value.type, None), ir.Constant(sign.type, None)
        alone = builder.insert_element(zero, arguments[3], ir.IntType(32)(0))
        everywhere = builder.shuffle_vector(alone, zero, ir.Constant(ir.VectorType(ir.IntType(32), WORD), None))
        moved = builder.fadd(value, builder.fmul(everywhere, change, flags=["contract"]), flags=["contract"])
        differ = builder.xor(
            bits(builder.fcmp_ordered(">", moved, zero)), bits(builder.icmp_signed(">", sign, no_sign))
        )
        return builder.and_(differ, bits(builder.icmp_signed("!=", sign, no_sign)))

    return types.uint64(signs, values, changes, types.float64, types.int64), generate
