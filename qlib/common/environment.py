"""The names by which the runner and a notebook's kernel talk to each other."""

OUTPUT = "QLIB_OUTPUT"
"""The folder for saved tables and figures. Without it, as in JupyterLab, a notebook saves nothing."""

JOBS = "QLIB_JOBS"
"""How many processes a test bed may use."""

SCHEDULER = "QLIB_SCHEDULER"
"""The Dask scheduler that a test bed should use."""

HEADLINE = "qlib_headline"
"""The key, in an output's metadata, of a study's headline numbers."""

PROGRESS = "QLIB_PROGRESS"
"""A file in which the kernel says what it is doing, for the runner to show."""

TABLE = "qlib_table"
"""The key, in an output's metadata, of a table that could not be saved: its name, and its text as CSV."""

REPORT_FOLDER = "QLIB_REPORT_FOLDER"
"""A folder to which the runner copies the report itself, since the kernel works elsewhere."""
