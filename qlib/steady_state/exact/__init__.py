"""Our solvers for the queues that the classical formulas leave out."""
