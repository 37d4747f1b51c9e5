"""The building blocks of every method. Each can be used alone."""
