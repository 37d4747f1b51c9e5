"""The stored form of a sketch, as docs/reference/format.md describes it."""

#: The first byte is not text and the last two are a line end, so a text transfer shows at once.
MAGIC = b"\x89CORES\r\n"
#: The newest format. A sketch is written in the oldest one that holds its spec.
FORMAT_VERSION = 3
