"""The sketch as a value: its spec, its contents and its stored form."""
