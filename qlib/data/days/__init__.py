"""Arrivals as counts per day and interval, knowing which time the file covers."""
