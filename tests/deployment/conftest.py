import pytest

from tests.deployment.processes import Job


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    return Job(tmp_path_factory.mktemp("job") / "table")
