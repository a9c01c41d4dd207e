"""The paper's method, G-RAND: a Markov chain whose probabilities are moved on in steps of a fixed length.

Start with `grand`, which shows the turns of one step and builds their matrices. `patience_phase` guesses who
has waited longest, and `grand_steps` is the compiled loop.
"""
