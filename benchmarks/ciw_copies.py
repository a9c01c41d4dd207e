"""Ciw on Python 3.14, for the benchmarks and the tests.

Ciw 3.2.7 copies each law before a simulation. Its law of given values holds an iterator, which Python 3.14
can no longer copy. Importing this module makes the copy start a new iterator instead.
"""

from ciw.dists import Sequential

Sequential.__deepcopy__ = lambda law, memo: Sequential(law.sequence)
