"""A partial sum on its way between Spark tasks: its tally, then the sketch's pieces.

It is written and read as a stream, so a task holds one sketch however many it adds up.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from pyspark.sql import DataFrame

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.builder import SketchBuilder
from spark_coreset.sketches.pieces import read_pieces
from spark_coreset.spark.transport import Streams, local_streams, sum_streams
from spark_coreset.tables.roles import Batches


def write_partial(builder: SketchBuilder, *, canonical: bool = False) -> Iterator[bytes]:
    contents = None if builder.failed else builder.contents
    pieces: Iterable[Any] = ()
    try:
        if contents is not None:
            pieces = contents.canonical_pieces() if canonical else contents.pieces()
    except CoresetError as error:
        builder.tally.error, contents = error, None
    shape = None if contents is None else [contents.spec.dim, contents.count]
    yield pickle.dumps((builder.tally, shape))
    for piece in pieces:
        yield piece.to_bytes()


def add_partial(builder: SketchBuilder, stream: IO[bytes]) -> None:
    tally, shape = pickle.load(stream)
    builder.tally.absorb(tally)
    if shape is None or builder.failed:
        return
    dim, count = shape
    try:
        builder.contents_for(dim).add_pieces(read_pieces(stream.read), count)
    except CoresetError as error:
        builder.tally.error = error


def sum_through_frames(
    df: DataFrame,
    sketch_partition: Callable[[Batches], SketchBuilder],
    new_builder: Callable[[], SketchBuilder],
    estimated_bytes: int | None,
    *,
    is_local: bool = False,
) -> SketchBuilder:
    """Sums through DataFrames alone, for Spark Connect and for very large sketches."""

    def total(partials: Streams) -> SketchBuilder:
        builder = new_builder()
        for partial in partials:
            add_partial(builder, partial)
        return builder

    def add_up(partials: Streams, is_root: bool) -> Iterator[bytes]:
        return write_partial(total(partials), canonical=is_root)

    def leaf(batches: Batches) -> Iterator[bytes]:
        return write_partial(sketch_partition(batches))

    # On one machine a tree would only write and read each sketch twice more.
    return total(
        local_streams(df, leaf) if is_local else sum_streams(df, leaf, add_up, estimated_bytes)
    )
