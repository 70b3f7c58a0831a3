"""The `automaton` command."""

import os
import sys


def main() -> None:
    # Idle BLAS threads would otherwise spin for 2**26 cycles, on cores that the solvers need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    try:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a name may not fit the terminal's encoding
                stream.reconfigure(errors="backslashreplace")
        from automaton.cli.commands import app

        try:
            app(prog_name="automaton")
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
