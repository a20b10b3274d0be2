"""The `freshair` command."""

import signal
import sys


def main() -> int:
    """Runs the program for `sys.argv`, and returns its exit status."""
    # Importing the package would import Gymnasium, whose NumPy starts threads. The program can set
    # the drivers' environment only while it has none.
    sys.modules.setdefault("gymnasium", None)  # type: ignore[arg-type]
    from freshair import _native

    # Python's own handler would only take note of Ctrl-C, for when the program has ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["freshair", *sys.argv[1:]])
