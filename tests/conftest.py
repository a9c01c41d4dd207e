import contextlib
import os
import signal

with contextlib.suppress(ImportError):  # without Ciw, the tests that need it are skipped
    import benchmarks.ciw_copies  # noqa: F401

os.environ["MPLBACKEND"] = "Agg"
# A shell's background job ignores Ctrl-C and passes that on, but some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)
