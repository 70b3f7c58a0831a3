"""Has numba translate a kernel into a C function of plain machine words."""

import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from automaton.jit import object_code
from automaton.jit.elsewhere import Apart
from automaton.jit.kernel import fetch_add
from automaton.jit.references import reference_to
from automaton.jit.translating import Translator

_OPTIONS = {"error_model": "numpy", "_nrt": False, "pipeline_class": Translator}


@intrinsic
def _array_at(context: Any, address: Any, shape: Any, kind: Any) -> Any:
    """Like numba.carray, which cannot be used without reference counting."""
    array_type = numba.types.Array(kind.dtype, len(shape), "C")

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = target.make_array(array_type)(target, builder)
        sizes = cgutils.unpack_tuple(builder, arguments[1])
        item = target.get_abi_sizeof(target.get_data_type(kind.dtype))
        strides = [target.get_constant(numba.intp, item)]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.inttoptr(arguments[0], array.data.type)
        target.populate_array(
            array, data=data, shape=sizes, strides=strides, itemsize=item, meminfo=None
        )
        return array._getvalue()  # noqa: SLF001

    return array_type(address, shape, kind), generate


@intrinsic
def _fetch_add(context: Any, counters: Any, at: Any, amount: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = target.make_array(counters)(target, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "seq_cst")

    return numba.int64(counters, numba.int64, numba.int64), generate


def _once_for_all_constants(function: Any) -> None:
    """numba would compile it again for each constant that it is called with."""
    template = function.get_call_template
    function.get_call_template = lambda given, named: template(
        tuple(map(numba.types.unliteral, given)), named
    )


def _compiled_copy(
    module: dict[str, Any], copies: dict[int, dict[str, Any]], apart: Apart
) -> dict[str, Any]:
    """A copy of a module's names, in which kernels and helpers find each other compiled."""
    if id(module) not in copies:
        names = copies[id(module)] = dict(module)
        for name, value in module.items():
            plain = getattr(value, "interpreted", value)
            if plain is fetch_add:
                names[name] = _fetch_add
            if not (isinstance(plain, types.FunctionType) and "jit_options" in plain.__dict__):
                continue
            if plain.__globals__ is not module:
                names[name] = _compiled_copy(plain.__globals__, copies, apart)[plain.__name__]
                continue
            twin = types.FunctionType(plain.__code__, names, name)
            own = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
            own |= plain.__dict__["jit_options"]
            is_apart = own.pop("apart", False)
            names[name] = numba.njit(**_OPTIONS, **own)(twin)
            _once_for_all_constants(names[name])
            if is_apart:
                names[name] = apart.stand_in(names[name], plain.__annotations__["return"])
    return copies[id(module)]


def compile_entry(
    function: Callable[..., Any], call: str, is_float: list[bool], results: int
) -> bytes:
    """`call` rebuilds the arguments from the words w0, w1, ...; the results go to `out`."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    apart = Apart()
    names = _compiled_copy(function.__globals__, {}, apart) | {"array_at": _array_at, "np": np}
    names["reference_to"] = reference_to
    targets = ", ".join(f"out[{k}]" for k in range(results)) or "_"
    words = ", ".join(f"w{k}" for k in range(len(is_float)))
    exec(f"def entry(out, {words}):\n {targets} = {function.__name__}({call})", names)
    kinds = [numba.float64 if real else numba.int64 for real in is_float]
    signature = numba.void(numba.types.CPointer(numba.float64), *kinds)
    with apart:
        entry = numba.cfunc(signature, **_OPTIONS)(names["entry"])
        own = object_code.built(entry.inspect_llvm(), entry.native_name)
        return object_code.packed([*apart.pieces(), own])
