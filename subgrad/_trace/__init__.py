"""Turns plain Python functions into the expression graph, by running clones of them on symbols."""
