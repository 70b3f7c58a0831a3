"""Loops that are written once, and run as Python on small input or as machine code on large."""

from automaton.jit.kernel import (
    Kernel,
    apart,
    by_reference,
    fetch_add,
    helper,
    inlined,
    working_clock,
)

__all__ = ["Kernel", "apart", "by_reference", "fetch_add", "helper", "inlined", "working_clock"]
