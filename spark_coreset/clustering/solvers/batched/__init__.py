"""The search for a few centres, which tries many swaps at once on a sample."""
