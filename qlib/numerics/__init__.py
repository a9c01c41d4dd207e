"""Numerical methods that belong to no single paper, each written once. Not public."""
