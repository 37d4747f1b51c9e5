"""One small table, the many ways to save it, and how to read one back."""

import bz2
import gzip
import io
import json
import lzma
import warnings
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from spark_coreset import Sketch, SketchSpec
from spark_coreset.engines.local import sketch_locally
from spark_coreset.engines.plan import plan_files
from spark_coreset.readers.discovery import find_files
from spark_coreset.readers.options import ReadOptions
from spark_coreset.tables.features import feature_matrix

_rng = np.random.default_rng(0)
ROWS = (_rng.normal(size=(60, 2)) * 300 + _rng.choice([-4000, 500, 6000], (60, 2))).round(2)
FRAME = pd.DataFrame(ROWS, columns=["lat", "lon"])
SPEC = SketchSpec(dim=2, k=3, columns=("lat", "lon"))


def clean_sketch(spec=SPEC):
    sketch = Sketch(spec)
    sketch.insert(ROWS)
    return sketch


def plan(*paths, **options):
    return plan_files(find_files([str(path) for path in paths]), ReadOptions(**options))


def read(*paths, **options):
    """The labels, and the rows as lists."""
    planned = plan(*paths, **options)
    names, labels = planned.choice.roles.features, planned.choice.labels
    batches = [batch for reader, part in planned.parts() for batch in reader.read(part)]
    matrices = [
        feature_matrix(b.columns[: len(names)], names, [w or 1 for w in planned.choice.widths])
        for b in batches
    ]
    return labels, [row for matrix in matrices for row in matrix.tolist()]


def sketch(*paths, threads=None, **options):
    planned = plan(*paths, **options)
    labels = planned.choice.labels
    return sketch_locally(planned, SketchSpec(len(labels), 3, columns=labels), threads=threads)


def with_warnings(function, *args, **kwargs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*args, **kwargs), " ".join(str(warning.message) for warning in caught)


def save(folder, content, name="table.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def text(header="lat,lon", row="{},{}", number=repr, end="\n"):
    lines = [row.format(number(a), number(b), i=i) for i, (a, b) in enumerate(ROWS.tolist())]
    return end.join(lines if header is None else [header, *lines]) + end


def styled(group, mark):
    return lambda value: f"{value:,.2f}".translate({ord(","): group, ord("."): mark})


def _written(write):
    sink = io.BytesIO()
    write(sink)
    return sink.getvalue()


def _zip(sink):
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", text())
        archive.writestr("__MACOSX/._table.csv", "\0")


def _feather(sink):
    with pa.ipc.new_file(sink, _TABLE.schema) as writer:
        writer.write_table(_TABLE)


def _parquet(table, **options):
    return _written(lambda sink: pq.write_table(table, sink, **options))


def _npy(array):
    return _written(lambda sink: np.save(sink, array))


_TABLE = pa.Table.from_pandas(FRAME)
_COMMA = styled("", ",")
_SEMICOLONS = text("lat;lon", "{};{}", _COMMA)
_JSON_LINES = text(None, '{{"lat": {}, "lon": {}}}')

#: Each holds ROWS under the names lat and lon, and is read with no flag and no warning.
NAMED_FORMS = {
    "clean.csv": text(),
    "no-final-line-end.csv": text().rstrip(),
    "utf8-bom.csv": text().encode("utf-8-sig"),
    "utf16.csv": text(end="\r\n").encode("utf-16"),
    "utf16-be-bom.csv": ("\ufeff" + text()).encode("utf-16-be"),
    "utf16-no-bom.csv": text().encode("utf-16-le"),
    "utf32.csv": text().encode("utf-32"),
    "unicode-text.txt": text("lat\tlon", "{}\t{}", end="\r\n").encode("utf-16"),
    "cp1252.csv": text("città,lat,lon", "Zürich,{},{}").encode("cp1252"),
    "cp1251.csv": text("город;lat;lon", "Тверь;{};{}", _COMMA).encode("cp1251"),
    "shift-jis.csv": text("名前,lat,lon", "東京ソ,{},{}").encode("cp932"),
    "crlf.csv": text(end="\r\n"),
    "cr.csv": text(end="\r"),
    "crcrlf.csv": text(end="\r\r\n"),
    "mixed-line-ends.csv": text(end="\r").replace("\r", "\n", 20).replace("\n", "\r\n", 9),
    "unicode-line-ends.csv": text(end="\u2028"),
    "dos-end-of-file.csv": text(end="\r\n") + "\x1a",
    "semicolons.csv": text("lat;lon", "{};{}"),
    "tabs.tsv": text("lat\tlon", "{}\t{}"),
    "aligned-by-tabs.txt": text("lat\tlon", "{}\t\t{}"),
    "pipes.txt": text("lat|lon", "{}|{}"),
    "colons.txt": text("lat:lon", "{}:{}"),
    "spaces.txt": text("   lat     lon", "{:>10} {:>10}"),
    "savetxt.txt": text("# lat lon", "{} {}", "{:.18e}".format),
    "markdown.txt": text("| lat | lon |\n|---:|---:|", "| {} | {} |"),
    "sep-hint.csv": "sep=;\r\n" + _SEMICOLONS,
    "bom-and-sep-hint.csv": ("sep=|\n" + text("lat|lon", "{}|{}")).encode("utf-8-sig"),
    "decimal-commas.csv": _SEMICOLONS,
    "decimal-commas.tsv": text("lat\tlon", "{}\t{}", _COMMA),
    "quoted-decimal-commas.csv": text(row='"{}","{}"', number=_COMMA),
    "thousands.csv": text(row='"{}","{}"', number=styled(",", ".")),
    "thousands-points.csv": text("lat;lon", "{};{}", styled(".", ",")),
    "thousands-spaces.csv": text("lat;lon", "{};{}", styled(" ", ",")),
    "thousands-narrow-spaces.csv": text("lat;lon", "{};{}", styled("\u202f", ",")),
    "thousands-cp1252.csv": text("lat;lon", "{};{}", styled("\xa0", ",")).encode("cp1252"),
    "thousands-apostrophes.csv": text("lat;lon", "{};{}", styled("'", ".")),
    "currency.csv": text("lat;lon", "{} €;{} €", styled(".", ",")),
    "accounting.csv": text(number=lambda value: f"(${-value})" if value < 0 else f"${value}"),
    "unicode-minus.csv": text().replace("-", "−"),
    "plus-and-exponents.csv": text(number="{:+.8E}".format),
    "kept-as-text.csv": text(row='="{}",\'{}'),
    "padded.csv": text(" lat , lon ", "  {} ,\t{}\xa0"),
    "padded-quotes.csv": text('"name" , "lat" , "lon"', '"a, b" , "{}" , "{}" '),
    "all-quoted.csv": text('"lat","lon"', '"{}","{}"'),
    "title.csv": "Rides, by place\n\n" + text(),
    "titles-padded.csv": "Rides 2024;\nExported: 1.2.2024;\n;\n" + _SEMICOLONS,
    "facts-above.csv": "Rows,60\nYear,2024\n\n" + text("name,lat,lon", "a,{},{}"),
    "comments.csv": "# made by hand, in 2024\n" + text().replace("\n", "\n# checked\n", 3),
    "grouped-header.csv": ",Position,\n" + text("name,lat,lon", "a,{},{}"),
    "units.csv": text("lat,lon\n[deg],[deg]"),
    "empty-rows.csv": "\n\n" + text().replace("\n", "\n\n,\n  \n", 7) + ",\n\n",
    "trailing-delimiters.csv": text("lat,lon,", "{},{},"),
    "trailing-delimiters-in-rows.csv": text(row="{},{},,"),
    "empty-first-column.csv": text(",lat,lon", ",{},{}"),
    "omitted-last-cells.csv": text("lat,lon,note").replace("\n", ",ok\n", 5).replace(",ok", "", 1),
    "header-again.csv": text().replace("\n", "\n\ufefflat,lon\n", 2),
    "pandas-index.csv": FRAME.sample(frac=1, random_state=0).sort_values("lat").to_csv(),
    "pandas-index-twice.csv": text(",Unnamed: 0,lat,lon", "{i},{i},{},{}"),
    "pandas-two-level-index.csv": text(",,lat,lon", "7,{i},{},{}"),
    "r-index-read-back.csv": FRAME.set_index(FRAME.index + 1).to_csv(index_label="X"),
    "reset-index.csv": FRAME.reset_index().to_csv(index=False),
    "r-row-names.txt": text('"lat" "lon"', '"{i}" {} {}'),
    "dates-and-text.csv": text("at,lat,day,lon,ok", "2024-01-02 10:30:00,{},01.02.2024,{},TRUE"),
    "cells-of-several-lines.csv": text("lat,note,lon", '{},"one,\n""two"" 1,2\n",{}'),
    "inch-marks.csv": text("lat,note,lon", '{},pipe 5" wide,{}'),
    "backslash-quotes.csv": text("lat,note,lon", '{},"a \\"b\\", c",{}'),
    "commas-in-names.csv": text("place, or town;lat;lon", "a, b;{};{}", _COMMA),
    "gzip.csv.gz": gzip.compress(text().encode()),
    "gzip-utf16.tsv.gz": gzip.compress(text("lat\tlon", "{}\t{}").encode("utf-16")),
    "gzip-unnamed.csv": gzip.compress(text().encode()),
    "unpacked.csv.gz": text(),
    "bzip2.csv.bz2": bz2.compress(text().encode()),
    "xz.csv.xz": lzma.compress(text().encode()),
    "zstd.csv.zst": pa.compress(text().encode(), "zstd", asbytes=True),
    "zipped.csv.zip": _written(_zip),
    "lines.jsonl": _JSON_LINES,
    "lines.json": _JSON_LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "commented.jsonl": "// exported today\n" + _JSON_LINES,
    "lines.jsonl.gz": gzip.compress(_JSON_LINES.encode()),
    "lines-other-case.ndjson": "".join(_JSON_LINES.rpartition('"lat"')[::2]).replace(
        "{:", '{"LAT":'
    ),
    "lines-of-text.jsonl": text(None, '{{"lat": "{}", "lon": "{}", "tags": {{"a": "b"}}}}'),
    "records.json": FRAME.to_json(orient="records", indent=2),
    "columns.json": FRAME.to_json(),
    "split.json": FRAME.to_json(orient="split"),
    "wrapped.json": json.dumps({"count": 60, "rows": FRAME.to_dict("records")}),
    "plain.parquet": _parquet(_TABLE, row_group_size=7),
    "pandas-index.parquet": _parquet(pa.Table.from_pandas(FRAME.set_index(FRAME.index * 3 % 61))),
    "decimals.parquet": _parquet(
        pa.table({c: pa.array(FRAME[c].map("{:.2f}".format).map(Decimal)) for c in FRAME})
    ),
    "misnamed-parquet.csv": _parquet(_TABLE),
    "table.feather": _written(_feather),
    "structured.npy": _npy(FRAME.to_records(index=False)),
}
#: Each holds ROWS under no names.
UNNAMED_FORMS = {
    "no-header.csv": text(None),
    "no-header-bom.csv": text(None).encode("utf-8-sig"),
    "no-header-decimal-commas.csv": text(None, "{};{}", _COMMA),
    "no-header-spaces.txt": text(None, "{} {}", _COMMA),
    "title-and-no-header.csv": "Rides\n" + text(None),
    "lists.jsonl": text(None, "[{}, {}]"),
    "matrix.npy": _npy(ROWS),
    "by-column.npy": _npy(np.asfortranarray(ROWS)),
    "big-endian.npy": _npy(ROWS.astype(">f8")),
    "matrix.npz": _written(lambda sink: np.savez_compressed(sink, ROWS)),
}
