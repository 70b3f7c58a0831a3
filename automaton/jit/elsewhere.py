"""Compiles a helper on another core, while numba goes on with its caller.

The types of its arguments are known once the caller is being typed. So a copy of the process is
made at that moment, and the caller gets only a symbol, which is linked when the code is loaded.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from automaton.jit import object_code
from automaton.workers.beside import beside

_RETURNED: dict[type | None, Any] = {None: types.none, int: types.int64, float: types.float64}


class Apart(ExitStack):
    """Leaving it ends the copies that are still at work."""

    def __init__(self) -> None:
        super().__init__()
        self._waiting: dict[Any, tuple[str, Callable[[], object_code.Piece]]] = {}

    def pieces(self) -> list[object_code.Piece]:
        return [result() for _, result in self._waiting.values()]

    def _symbol(self, helper: Any, signature: Any) -> str:
        if (key := (helper, signature)) not in self._waiting:
            symbol = f"kernel_helper_{len(self._waiting)}"

            def build() -> object_code.Piece:
                helper.compile(signature)
                made = helper.overloads[signature.args]
                assembly, name = made.library.get_llvm_str(), made.fndesc.mangled_name
                return object_code.built(assembly, name, symbol)

            self._waiting[key] = symbol, self.enter_context(beside(build))
        return self._waiting[key][0]

    def stand_in(self, helper: Any, returned: type | None) -> Any:
        """What a kernel calls in place of this compiled helper."""
        result = _RETURNED[returned]

        def call(context: Any, *given: Any) -> Any:
            kinds = tuple(map(types.unliteral, given))
            symbol = self._symbol(helper, result(*kinds))

            def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
                kind = target.call_conv.get_function_type(result, kinds)
                function = cgutils.get_or_insert_function(builder.module, kind, symbol)
                words = cgutils.unpack_tuple(builder, arguments[0])
                return target.call_conv.call_function(builder, function, result, kinds, words)[1]

            return result(types.StarArgTuple.from_types(kinds)), generate

        return intrinsic(call)
