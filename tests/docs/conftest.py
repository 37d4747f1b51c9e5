import pytest


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    """The examples write files under plain names."""
    monkeypatch.chdir(tmp_path)
