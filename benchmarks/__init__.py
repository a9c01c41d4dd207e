"""Speed, as ratios measured in one run. Each module here with a ``measure()`` is one suite."""
