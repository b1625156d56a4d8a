"""Hints that let LLVM keep a record's fields in registers, fold constants and avoid branches."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from blockage.methods.simulation.jit import helper

_ALIGNMENT = 8


def force_inline(function: Callable[..., Any]) -> Any:
    """A helper that LLVM always merges into its callers. Unlike `inlined`, it is typed once."""
    compiled = helper(function)
    compiled.targetoptions["forceinline"] = True
    return compiled


@intrinsic
def on_stack(typing: Any, record: Any) -> Any:
    """A copy that no array can overlap, and that lasts until the calling function returns."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(record))
        copy.align = _ALIGNMENT
        cgutils.raw_memcpy(builder, copy, args[0], cgutils.intp_t(record.size), 1)
        return copy

    return record(record), build


@intrinsic
def copy_back(typing: Any, record: Any, copy: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cgutils.raw_memcpy(builder, args[0], args[1], cgutils.intp_t(record.size), 1)
        return context.get_dummy_value()

    return types.none(record, record), build


@intrinsic
def select(typing: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """`if_true if condition else if_false` without a branch, for unpredictable conditions."""
    kind = typing.unify_types(types.unliteral(if_true), types.unliteral(if_false))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return kind(types.boolean, kind, kind), build


@intrinsic
def unlikely(typing: Any, condition: Any) -> Any:
    """The condition, with a hint to the compiler that it is usually false."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = args[0].type
        kind = ir.FunctionType(bit, [bit, bit])
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [args[0], bit(0)])

    return types.boolean(types.boolean), build
