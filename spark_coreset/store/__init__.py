"""Keeps a sketch current from run to run: the store, and what feeds it."""
