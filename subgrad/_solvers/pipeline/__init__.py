"""Gas pipelines without loops: dynamic programming over cells of pressure."""
