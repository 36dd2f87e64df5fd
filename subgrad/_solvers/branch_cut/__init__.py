"""Large sparse convex models: outer approximation in a branch and cut."""
