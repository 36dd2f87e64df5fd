"""Quadratic assignment: items go to different places, at a cost for each item and each pair."""
