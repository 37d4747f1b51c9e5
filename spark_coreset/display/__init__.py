"""Pictures and HTML. Importing this package loads no plotting library."""
