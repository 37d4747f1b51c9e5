import pytest

from spark_coreset.support.compiled import KERNELS_VARIABLE


@pytest.fixture(params=["numpy", "numba"])
def kernels(request, monkeypatch):
    """Runs a test once on the NumPy twins and once on the compiled loops."""
    monkeypatch.setenv(KERNELS_VARIABLE, request.param)
