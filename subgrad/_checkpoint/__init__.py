"""Saves a solve to a file, and resumes it."""
