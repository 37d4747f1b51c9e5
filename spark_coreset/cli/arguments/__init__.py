"""Flags, their values and the config file."""
