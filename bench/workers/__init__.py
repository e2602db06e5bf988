"""One worker per solver. Each runs in its own process, and each peer in its own environment."""
