"""A real package, since Ciw installs a `tests` of its own."""
