"""The store on an S3-compatible server on loopback."""

import logging
import threading
import uuid

import pytest

from spark_coreset import CoresetError, SketchStore
from tests.store import writers
from tests.store.batches import SPEC, rows, sketch_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def options():
    s3fs, moto = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    # One request at a time, since moto checks a write's condition without a lock, unlike S3.
    application = moto.DomainDispatcherApplication(moto.create_backend_app)
    server = make_server("127.0.0.1", 0, application, threaded=False)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    options = {
        "key": "test",
        "secret": "not-a-secret",
        "endpoint_url": f"http://127.0.0.1:{server.port}",
        "client_kwargs": {"region_name": "eu-west-1"},
    }
    s3fs.S3FileSystem(**options).mkdir("bucket")
    yield options
    server.shutdown()


@pytest.fixture
def url():
    return f"s3://bucket/{uuid.uuid4().hex}/a [store]"


@pytest.fixture
def objects(options, url):
    import s3fs

    files = s3fs.S3FileSystem(**options, use_listings_cache=False)
    return lambda: {name: files.cat_file(name) for name in files.find(url)}


def test_repeats_retention_and_rollback(options, url, objects):
    store = SketchStore(url, SPEC, keep=2, storage_options=options)
    assert not store.exists()
    for batch in range(4):
        assert store.apply(rows(batch), batch).applied
    before = objects()
    assert len(before) == 2 * 4  # a manifest, its annex, a sketch and a ledger each
    assert not any(b"not-a-secret" in data for data in before.values())
    assert not store.apply(rows(0), 0).applied
    with pytest.raises(CoresetError, match="different content"):
        store.apply(rows(9), 3)
    assert objects() == before
    assert len(store.recluster().solution.centers) == 3
    store.rollback(3)
    assert store.sketch().to_bytes() == sketch_of(0, 1, 2).to_bytes()


def test_8_racing_writers(options, url):
    writers.check_race(url, options, own=1, shared=1)


def test_a_missing_bucket_is_not_called_damage(options):
    with pytest.raises(CoresetError, match=r"Cannot use the store.*bucket"):
        SketchStore("s3://absent/store", SPEC, storage_options=options).apply(rows(1), 1)
