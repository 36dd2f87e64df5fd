"""Gas pipelines: the description of a network, and the plan that is returned."""
