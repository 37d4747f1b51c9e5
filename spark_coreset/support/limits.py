"""The limits on what a sketch takes. Each is set above real use and checked before any work."""

MAX_COLUMNS = 16_384
MAX_K = 10_000
#: The most clusters that an automatic choice of k tries, unless it is told otherwise.
AUTO_MAX_K = 20
#: Counts become float64 weights, which are exact up to here.
MAX_COUNT = 2**53
#: Squared distances between such values, times such counts, stay finite.
MAX_MAGNITUDE = 1e100
#: For a spec's estimated size. The machine's own memory is a second limit.
MAX_SKETCH_BYTES = 8 * 2**30
#: For the spec in a stored header, which is mostly column names.
MAX_SPEC_BYTES = 16 * 2**20
