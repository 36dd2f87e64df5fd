"""Direct search: it uses values alone, and assumes nothing of the functions.

Each strategy is a generator that yields the points whose scores it is waiting for. So strategies
can take turns, run side by side on several ranks, and be stopped between any two calls.
"""
