"""Private: runs the search on threads and MPI ranks, and saves it in checkpoints."""
