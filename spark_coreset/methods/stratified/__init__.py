"""The default method, whose coreset is a weighted sample of real rows."""
