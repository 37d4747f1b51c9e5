import os

import pytest

from spark_coreset import SketchStore
from tests.store.batches import SPEC

# Before any process starts: the S3 tests must talk to nothing but their own server.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def store(folder):
    return SketchStore(folder, SPEC)
