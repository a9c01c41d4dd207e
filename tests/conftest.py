import os
import signal

os.environ["MPLBACKEND"] = "Agg"
# A shell's background job ignores Ctrl-C and passes that on, but some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)
