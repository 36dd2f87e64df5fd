"""Gas pipelines: the network, its physics, and the search for the least fuel."""
