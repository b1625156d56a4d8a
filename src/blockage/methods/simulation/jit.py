"""numba's compilation, with a disk cache that is never stale, and the operations that it lacks."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, event
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, overload

from blockage.fingerprint import code_fingerprint, digest

# Fused multiply-add only: full fastmath may reorder the bit tricks into wrong numbers.
# No reference counts, which would cost more than a short loop: so kernels cannot allocate.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True, "_nrt": False}

_HOST_FEATURES = binding.get_host_cpu_features().flatten()
_FEATURES = _HOST_FEATURES if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
# AVX-512 has registers enough for long loop bodies, and turns vectors of floats into integers.
# Loops are arranged by this; their values do not depend on it.
WIDE_VECTORS = "+avx512dq" in _FEATURES

# Kernels index arrays with this type, which spares numba its test for a negative index.
u64 = np.uint64

inlined: Callable[..., Any] = numba.njit(inline="always", **_OPTIONS)
# Python never calls a helper, and the wrappers that would let it are slow to compile.
_UNWRAPPED = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
helper: Callable[..., Any] = numba.njit(**_UNWRAPPED)


def force_inline(function: Callable[..., Any]) -> Any:
    """A helper that LLVM always merges into its callers. Unlike `inlined`, it is typed once."""
    compiled = helper(function)
    compiled.targetoptions["forceinline"] = True
    return compiled


def version_of(function: Callable[..., Any]) -> Any:
    """Decorates a function that picks, by the arguments' types, what to compile for this one."""
    return overload(function, jit_options=_UNWRAPPED, strict=False)


class _Compilations(event.Listener):
    """Counts the compilations under way, so that a command can say why it is slow."""

    running = 0

    def on_start(self, _: Any) -> None:
        self.running += 1

    def on_end(self, _: Any) -> None:
        self.running -= 1


compilations = _Compilations()
event.register("numba:compile", compilations)


class _OptionalCache(FunctionCache):
    """A damaged, full or contended cache costs a compilation, not the job."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def _cache_folder(module: str) -> Path:
    # numba invalidates its cache only when a kernel's own file changes, and its index is unsafe to
    # share between different processors. So each version of the imported code and each processor
    # gets its own folder.
    processor = [binding.get_host_cpu_name(), _HOST_FEATURES]
    chosen = [numba.config.CPU_NAME, _FEATURES, WIDE_VECTORS]
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("blockage")
    return Path(root, digest([code_fingerprint(module), numba.__version__, processor, chosen]))


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that may make arrays and draw from a NumPy Generator."""
    return kernel(function, _nrt=True, fastmath=False)


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a function that Python calls, always with the same types."""
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS | options)(function)
    folder = _cache_folder(function.__module__)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        with contextlib.suppress(RuntimeError):  # no folder at all can be written
            found = _OptionalCache(function)
            # If our folder is not writable numba falls back on another, which could hold stale
            # code.
            if Path(found.cache_path).is_relative_to(folder):
                compiled._cache = found
    finally:
        numba.config.CACHE_DIR = previous
    return compiled


# Operations and compiler hints that numba lacks, in LLVM that any processor can run.

WORD = 64
_WIDTH = 8
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_INTS, _FLOATS = ir.VectorType(_I64, _WIDTH), ir.VectorType(ir.DoubleType(), _WIDTH)


@intrinsic
def bits_of(typing: Any, value: Any) -> Any:
    return types.uint64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], _I64)


@intrinsic
def float_of(typing: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.uint64), build


@intrinsic
def trailing_zeros(typing: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), build


@intrinsic
def prefer_wide_vectors(typing: Any) -> Any:
    """Let the calling function use 512-bit registers where LLVM would hold back."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # llvmlite's own `add` admits no string attributes.
        for attribute in ('"prefer-vector-width"="512"', '"min-legal-vector-width"="512"'):
            set.add(builder.function.attributes, attribute)
        return context.get_dummy_value()

    return types.none(), build


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, _WIDTH), order))


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector, None), value, _I32(0))
    return _shuffle(builder, first, first, [0] * _WIDTH)


@intrinsic
def accumulate(typing: Any, gaps: Any, count: Any, cap: Any, clock: Any, at: Any) -> Any:
    """clock[at + i] = clock[at + i − 1] + int(min(gaps[i], cap)) for i < count, a multiple of 8."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        gaps, count, cap, clock, at = args
        gaps_type, clock_type = signature.args[0], signature.args[3]
        before = _pointer(context, builder, clock_type, clock, builder.sub(at, _I64(1)), _I64)
        carry = cgutils.alloca_once_value(builder, _spread(builder, builder.load(before), _INTS))
        caps, zero = _spread(builder, cap, _FLOATS), ir.Constant(_INTS, None)
        with cgutils.for_range_slice(builder, _I64(0), count, _I64(_WIDTH)) as (i, _):
            values = builder.load(_pointer(context, builder, gaps_type, gaps, i, _FLOATS), align=8)
            values = builder.select(builder.fcmp_ordered("<", values, caps), values, caps)
            sums = builder.fptosi(values, _INTS)
            for shift in (1, 2, 4):
                order = list(range(_WIDTH - shift, 2 * _WIDTH - shift))
                sums = builder.add(sums, _shuffle(builder, zero, sums, order))
            start = builder.load(carry)
            target = _pointer(context, builder, clock_type, clock, builder.add(at, i), _INTS)
            builder.store(builder.add(start, sums), target, align=8)
            total = _shuffle(builder, sums, sums, [_WIDTH - 1] * _WIDTH)
            builder.store(builder.add(start, total), carry)
        return context.get_dummy_value()

    return types.none(gaps, types.int64, types.float64, clock, types.int64), build


@intrinsic
def short_windows(typing: Any, clock: Any, at: Any, lag: Any, limit: Any) -> Any:
    """A word whose bit i says that clock[at + i] − clock[at + i − lag] < limit, unsigned."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        clock, at, lag, limit = args
        limits, word = _spread(builder, limit, _INTS), _I64(0)
        for offset in range(0, WORD, _WIDTH):
            here = builder.add(at, _I64(offset))
            now, then = (
                builder.load(
                    _pointer(context, builder, signature.args[0], clock, i, _INTS), align=8
                )
                for i in (here, builder.sub(here, lag))
            )
            short = builder.icmp_unsigned("<", builder.sub(now, then), limits)
            byte = builder.zext(builder.bitcast(short, ir.IntType(_WIDTH)), _I64)
            word = builder.or_(word, builder.shl(byte, _I64(offset)))
        return word

    return types.uint64(clock, types.int64, types.int64, types.int64), build


@intrinsic
def on_stack(typing: Any, record: Any) -> Any:
    """A copy that no array can overlap, and that lasts until the calling function returns."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(record))
        copy.align = 8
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
