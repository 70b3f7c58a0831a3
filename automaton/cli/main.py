"""The `automaton` command."""

import gc
import importlib.util
import os
import sys


def _defer_unused_numpy() -> None:
    """scipy touches every part of numpy, and these take a tenth of a small job to load."""
    import numpy

    for part in ("f2py", "testing"):
        name = f"numpy.{part}"
        spec = None if name in sys.modules else importlib.util.find_spec(name)
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)


def main() -> None:
    # Idle BLAS threads would otherwise spin for 2**26 cycles, on cores that the solvers need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    gc.set_threshold(50_000)  # imports and expressions make many objects, and little garbage
    try:
        _defer_unused_numpy()
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a name may not fit the terminal's encoding
                stream.reconfigure(errors="backslashreplace")
        from automaton.cli.commands import app

        try:
            app(prog_name="automaton")
        finally:
            sys.stdout.flush()
            gc.freeze()  # so that leaving does not search them all
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
