"""Private: problems, objectives, options and results, and all their validation."""
