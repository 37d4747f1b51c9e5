"""Golden sketches still open, and anything damaged is refused."""

import contextlib
import errno
import json
import pickle
import struct
import warnings
import zlib

import numpy as np
import pytest

from spark_coreset import CoresetError, Sketch, SketchSpec
from spark_coreset.sketches.format import FORMAT_VERSION, MAGIC
from spark_coreset.support.compiled import KERNELS_VARIABLE
from tests.golden.make_sketches import CASES, golden_path, golden_rows
from tests.tables import sketch_of

HEADER = 40


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize("name", CASES)
def test_golden_bytes_are_still_written(monkeypatch, name, kernels):
    monkeypatch.setenv(KERNELS_VARIABLE, kernels)
    spec, rows = CASES[name]
    assert sketch_of(spec, *golden_rows(rows, spec.dim)).to_bytes() == golden(name)


@pytest.mark.parametrize("name", CASES)
def test_a_golden_sketch_opens_and_takes_deletes(name):
    spec, rows = CASES[name]
    points, counts = golden_rows(rows, spec.dim)
    sketch = Sketch.load(golden_path(name))
    assert (sketch.spec, sketch.count) == (spec, counts.sum())
    assert sketch.coreset().weights.sum() == pytest.approx(counts.sum())
    sketch.update(points[1:], -counts[1:])
    assert sketch == sketch_of(spec, points[:1], counts[:1])


def golden(name):
    return golden_path(name).read_bytes()


def sealed(spec, pieces, count=0, version=1):
    """A file with right checksums around any content, built as docs/reference/format.md says."""
    body = spec + pieces
    fields = struct.pack("<8sIIQqI", MAGIC, version, len(spec), len(body), count, zlib.crc32(body))
    return fields + struct.pack("<I", zlib.crc32(fields)) + body


def opened(data):
    spec_size, _, count = struct.unpack_from("<IQq", data, 12)
    return data[HEADER : HEADER + spec_size], data[HEADER + spec_size :], count


def test_the_documented_layout_is_the_real_one():
    spec, pieces, count = opened(golden("plain"))
    assert sealed(spec, pieces, count) == golden("plain")
    assert json.loads(spec)["columns"] == ["lat", "länge"]
    assert struct.unpack_from("<4I", pieces) == (2**32 - 1, 0, 50, 50 * 24)


@pytest.mark.parametrize("name", CASES)
def test_the_header_has_the_oldest_format_that_holds_the_spec(name):
    spec, _ = CASES[name]
    written = Sketch(spec).to_bytes()
    fields = json.loads(opened(written)[0])
    is_new = "int" in spec.dtype or bool({"space", "scale", "weight_unit", "min_rows"} & {*fields})
    assert struct.unpack_from("<I", written, 8) == (2 if is_new else 1,)


@pytest.mark.parametrize("name", ["plain", "stratified"])
def test_one_bit_changes_and_truncations_are_refused(name):
    """All of them in the small file. In the large one, the header's and a sample of the rest."""
    data, rng = golden(name), np.random.default_rng(0)
    offsets = {*range(min(len(data), 1500)), *rng.integers(len(data), size=300).tolist()}
    for offset in offsets:
        with pytest.raises(CoresetError):
            Sketch.from_bytes(data[:offset])
        for bit in range(8) if name == "plain" or offset < HEADER else [offset % 8]:
            changed = bytearray(data)
            changed[offset] ^= 1 << bit
            with pytest.raises(CoresetError):
                Sketch.from_bytes(changed)


def with_spec(**fields):
    return sealed(json.dumps({"dim": 2, "k": 2, **fields}).encode(), b"")


def with_piece(*head):
    return sealed(b'{"dim":2,"k":2}', struct.pack("<4I", *head))


def with_row(field, row):
    piece = struct.pack("<4Iq", 2**32 - 1, 0, 1, 8 + len(row), 1) + row
    return sealed(b'{"dim":2,"k":2,%s}' % field, piece, count=1, version=2)


REFUSED = {
    "empty": (b"", "is empty"),
    "parquet": (b"PAR1" + bytes(100), "not a spark-coreset sketch"),
    "pickle": (pickle.dumps([1]), "not a spark-coreset sketch"),
    "newer": (sealed(b"{}", b"", version=FORMAT_VERSION + 1), "Upgrade spark-coreset"),
    "extra bytes": (with_spec() + b"\0", "extra bytes"),
    "deep JSON": (sealed(b"[" * 100_000, b""), "not JSON"),
    "unknown field": (with_spec(colour="red"), "colour"),
    "huge dim": (with_spec(dim=10**12), "limit"),
    "huge tables": (with_spec(dim=16_000, k=10_000), "GB"),
    "huge piece": (with_piece(0, 0, 1, 2**32 - 1), "too large"),
    "lines beyond the table": (with_piece(0, 2**31, 2**31, 0), "outside its table"),
    "infinite code": (with_row(b'"dtype":"int4"', struct.pack("<Qd", 0, np.inf)), "not finite"),
    "no direction": (with_row(b'"space":"cosine"', bytes(16)), "no place"),
    "no latitude": (with_row(b'"space":"haversine"', struct.pack("<2d", 91, 0)), "latitude"),
    "wrong count": (sealed(b'{"dim":2,"k":2}', b"", count=5), "do not add up"),
}


@pytest.mark.parametrize(("data", "cause"), REFUSED.values(), ids=REFUSED)
@pytest.mark.usefixtures("no_collection")
def test_foreign_newer_and_impossible_files_are_refused(data, cause):
    with pytest.raises(CoresetError, match=cause):
        Sketch.from_bytes(data)


@pytest.mark.parametrize("name", ["plain", "plain-int4", "stratified-grid", "positive"])
def test_fuzzed_content_under_right_checksums_opens_or_is_refused(name):
    rng, refused = np.random.default_rng(1), 0
    *original, count = opened(golden(name))
    for _ in range(120):
        parts = [bytearray(part) for part in original]
        part = parts[rng.integers(2)]
        start = rng.integers(min(len(part), rng.choice([16, 2**30])))
        part[start : start + rng.integers(3)] = rng.bytes(rng.integers(3))
        try:
            sketch = Sketch.from_bytes(sealed(*map(bytes, parts), count))
        except CoresetError:
            refused += 1
            continue
        with warnings.catch_warnings(), contextlib.suppress(CoresetError):
            warnings.simplefilter("ignore")
            assert np.isfinite(sketch.coreset().points).all()
    assert refused > 60


def test_save_does_not_overwrite_unless_asked(tmp_path):
    path, sketch = tmp_path / "a.sketch", Sketch.from_bytes(golden("plain"))
    sketch.save(path)
    with pytest.raises(CoresetError, match="overwrite"):
        (sketch + sketch).save(path)
    assert Sketch.load(path) == sketch
    (sketch + sketch).save(path, overwrite=True)
    assert Sketch.load(str(path)).count == 2 * sketch.count
    assert [file.name for file in tmp_path.iterdir()] == ["a.sketch"]


def test_a_missing_file_or_a_folder_is_a_clear_error(tmp_path):
    for path in (tmp_path / "none", tmp_path):
        with pytest.raises(CoresetError, match="Cannot read"):
            Sketch.load(path)


@pytest.mark.parametrize("path", [None, "s3://bucket/a.sketch"])
def test_a_url_is_not_taken_for_a_local_folder(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for use in (Sketch.load, Sketch.from_bytes(golden("plain")).save):
        with pytest.raises(CoresetError, match="local or mounted"):
            use(path)
    assert not list(tmp_path.iterdir())


def test_a_volume_that_cannot_sync_still_takes_a_sketch(tmp_path, monkeypatch):
    def unsupported(descriptor):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("os.fsync", unsupported)
    sketch = Sketch(SketchSpec(dim=1, k=1))
    sketch.save(tmp_path / "a.sketch")
    assert Sketch.load(tmp_path / "a.sketch") == sketch
