"""Users' files to arrays and laws. A source is a path (text, .xlsx or Parquet) or a DataFrame.

What could be read in two ways is refused, with the argument that settles it.
"""

from qlib.data.days.arrivals import read_arrivals, read_days
from qlib.data.days.volumes import estimate_volume_scv
from qlib.data.durations import read_durations, read_durations_by, read_mean_duration
from qlib.data.files.frames import read_table
from qlib.data.patience import estimate_patience
from qlib.data.shifts import read_shifts

__all__ = [
    "estimate_patience",
    "estimate_volume_scv",
    "read_arrivals",
    "read_days",
    "read_durations",
    "read_durations_by",
    "read_mean_duration",
    "read_shifts",
    "read_table",
]
