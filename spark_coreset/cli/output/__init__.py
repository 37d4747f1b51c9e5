"""Writes results as files. Commands import these modules late, since they load Arrow."""
