"""The one way in: turns any table into checked rows, their counts and a tally."""
