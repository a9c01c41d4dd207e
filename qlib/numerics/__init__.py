"""Numerical methods that two or more models share. Not public."""
