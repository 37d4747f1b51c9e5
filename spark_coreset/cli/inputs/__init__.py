"""Opens what a command reads: tables, sketches, stores and earlier results."""
