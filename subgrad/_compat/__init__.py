"""Opens what earlier releases stored: checkpoints and pickles."""
