"""Text -> tree, with a place on every node."""
