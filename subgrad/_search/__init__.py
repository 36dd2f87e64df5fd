"""The one branch and bound, and its pool of incumbents."""
