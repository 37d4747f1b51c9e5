"""Solves with centres that stay, and with limits on the clusters' loads."""
