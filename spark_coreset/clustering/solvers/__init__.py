"""The optimisers: each finds centres for plain arrays of weighted points."""
