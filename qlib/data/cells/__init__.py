"""What cells mean: numbers, durations and times, and the rows that a condition chooses."""
