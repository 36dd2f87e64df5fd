"""Private: turns a cone program back into the formulas that it was made from."""
