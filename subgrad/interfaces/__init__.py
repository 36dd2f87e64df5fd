"""The solver as other programs call it."""
