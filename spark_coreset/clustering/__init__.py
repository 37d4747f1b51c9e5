"""Clustering of weighted points. Nothing here knows of sketches or of Spark."""
