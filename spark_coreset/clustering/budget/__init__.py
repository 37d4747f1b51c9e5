"""The error budget: how far a coreset's costs may be from the table's, why, and the cure."""
