"""Runs the search on threads and on MPI ranks."""
