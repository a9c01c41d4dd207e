"""A file as a table of raw cells: its packing, encoding, delimiter and header."""
