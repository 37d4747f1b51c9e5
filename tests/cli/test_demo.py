import re

import pytest

from spark_coreset.cli.commands import demo
from tests.cli.running import run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def fingerprints(result):
    assert result.code == 0, result.err
    assert "equal, byte for byte" in result.out
    return re.findall(r"SHA-256 (\w+)", result.out)


def test_without_java_it_says_so_and_runs_twice(folder, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(folder))
    for variable in ("SPARK_REMOTE", "PYSPARK_GATEWAY_PORT"):
        monkeypatch.delenv(variable, raising=False)
    first, second = run("demo"), run("demo")
    assert "Using the local engine, because" in first.err
    changed, fresh = fingerprints(first)
    assert changed == fresh
    assert (second.code, second.out) == (0, first.out)
    assert (folder / "demo-output/demo.png").read_bytes().startswith(b"\x89PNG")


def test_spark_and_the_local_engine_give_the_same_sketch(spark, monkeypatch):
    on_spark = run("demo")
    assert f"Engine: Spark {spark.version}" in on_spark.out

    def broken_session(settings):
        raise RuntimeError("Java gateway process exited.")

    monkeypatch.setattr(demo, "spark_session", broken_session)
    fallen_back = run("demo")
    assert "because Spark did not start (Java gateway process exited)." in fallen_back.err
    assert fingerprints(on_spark) == fingerprints(fallen_back)


def test_a_file_of_the_users_is_replaced_only_on_request(folder):
    mine = folder / "mine.png"
    mine.write_bytes(b"holiday")
    assert "already exists" in run("demo", "--output", mine).error
    assert mine.read_bytes() == b"holiday"
    assert run("demo", "--engine", "local", "--output", mine, "--overwrite").code == 0
    assert mine.read_bytes().startswith(b"\x89PNG")
