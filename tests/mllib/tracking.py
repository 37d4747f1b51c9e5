import pytest


def local_tracking(tmp_path, monkeypatch):
    """MLflow, writing only to `tmp_path` and calling nobody."""
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", (tmp_path / "runs").as_uri())
    monkeypatch.setenv("MLFLOW_DFS_TMP", str(tmp_path / "scratch"))
    return pytest.importorskip("mlflow")
