import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.feature import VectorAssembler

from spark_coreset import CoresetError, CoresetWarning, KMedian, KMedianModel, Sketch, SketchSpec
from spark_coreset.spark import transport
from spark_coreset.spark.ml import persistence
from spark_coreset.support.sealed import unseal_line
from tests.mllib.tables import CLUSTERS, CROWD, MIDDLES, ROWS, changes

GOLDEN = Path(__file__).parents[1] / "golden" / "model-1"
METADATA, DATA = "metadata/part-00000.txt", "data-0/part-00000.parquet"


@pytest.fixture
def saved(spark, tmp_path):
    return Path(shutil.copytree(GOLDEN, tmp_path / "model"))


def settings(instance):
    return {param.name: value for param, value in instance.extractParamMap().items()}


def assert_same(loaded, model):
    assert np.array_equal(loaded.clusterCenters(), model.clusterCenters())
    assert (loaded.uid, loaded.summary, loaded.sketch) == (model.uid, model.summary, model.sketch)
    assert (settings(loaded), loaded._repr_html_()) == (settings(model), model._repr_html_())


def test_the_golden_model_opens_and_takes_deletes(spark):
    model = KMedianModel.load(GOLDEN)
    assert (model.getK(), model.getOpCol(), model.summary.numRows) == (3, "op", 3102)
    np.testing.assert_allclose(sorted(map(list, np.round(model.clusterCenters()))), sorted(MIDDLES))

    rest = Sketch(SketchSpec(dim=2, k=4, seed=7, epsilon=0.2, columns=["x", "y"]))
    rest.insert(ROWS)
    assert model.update(changes(spark, deleted=CROWD)).sketch == rest


def test_the_golden_model_of_format_2_opens_and_takes_deletes(spark):
    model = KMedianModel.load(GOLDEN.with_name("model-2"))
    assert model.getScale() == pytest.approx(np.std(ROWS + CROWD, axis=0), rel=1e-6)
    assert (model.getMaxIter(), model.getWeightUnit(), model.summary.numRows) == (9, 0.25, 3102)
    assert {tuple(center) for center in model.clusterCenters()} <= {*ROWS, *CROWD}
    assert (sorted(map(model.predict, MIDDLES)), model.predict([50, 50])) == ([0, 1, 2], -1)

    rest = Sketch(model.sketch.spec)
    rest.insert(ROWS)
    assert model.update(changes(spark, deleted=CROWD)).sketch == rest


def stored_lines(monkeypatch, *instances):
    lines = []
    monkeypatch.setattr(persistence._Folder, "write_line", lambda *all: lines.append(all[-1]))
    for method in ("write_data", "make_empty"):
        monkeypatch.setattr(persistence._Folder, method, lambda *_: None)
    for instance in instances:
        instance.save("unused")
    return [json.loads(line) for line in lines]


def test_a_model_with_nothing_new_is_stored_as_the_first_release_stored_it(spark, monkeypatch):
    golden = json.loads((GOLDEN / METADATA).read_text())
    [again] = stored_lines(monkeypatch, KMedianModel.load(GOLDEN))
    changing = dict.fromkeys(["timestamp", "sparkVersion", "checksum"])
    assert again | changing == golden | changing


def test_anything_new_makes_format_2(model, monkeypatch):
    new = [{"k": "auto"}, {"metric": "cosine"}, {"dtype": "int8"}, {"maxIter": 3}, {"scale": 2}]
    trimmed = model.solve(outliers=0.1)
    trimmed.clear(trimmed.outliers)
    instances = [model, model.solve(2), trimmed, *(KMedian(**params) for params in new)]
    versions = [line["formatVersion"] for line in stored_lines(monkeypatch, *instances)]
    assert versions == [1, 1, 2, 2, 2, 2, 2, 2]


def test_save_overwrite_and_load_at_a_url_with_odd_characters(model, tmp_path, monkeypatch):
    monkeypatch.setattr(transport, "FRAME_BYTES", 100)
    monkeypatch.setattr(persistence, "_TRANSFER_BYTES", 400)
    folder = tmp_path / "my [best] model*"
    path = f"file:{folder}"
    model.setDistanceCol("d").save(path)
    with pytest.raises(CoresetError, match=r"already exists.*overwrite\(\)"):
        model.solve(2).save(path)
    assert_same(KMedianModel.load(path), model)

    light = model.solve(2, metric=3).setKeepSketch(False)
    light.write().overwrite().save(path)

    loaded = KMedianModel.load(path)
    assert (repr(loaded), settings(loaded)) == (repr(light), settings(light))
    with pytest.raises(CoresetError, match="kept no sketch"):
        loaded.setKeepSketch(True).solve()
    [only_file] = folder.rglob("*.parquet")
    assert pq.read_table(only_file)["frame"].to_pylist() == [
        np.array(light.clusterCenters(), "<f8").tobytes()
    ]


def test_a_pipeline_and_its_model_are_saved_and_loaded(crosses, tmp_path):
    estimator = KMedian(k=3, bounds=(-5, [105, 106]), metric=1.5, seed=2**63 + 1)
    stages = [VectorAssembler(inputCols=["x", "y"], outputCol="features"), estimator]
    Pipeline(stages=stages).save(str(tmp_path / "pipeline"))
    pipeline = Pipeline.load(str(tmp_path / "pipeline"))
    assert settings(pipeline.getStages()[1]) == settings(estimator)

    fitted = pipeline.fit(crosses)
    fitted.write().overwrite().save(str(tmp_path / "pipeline"))
    loaded = PipelineModel.load(str(tmp_path / "pipeline"))

    assert_same(loaded.stages[1], fitted.stages[1])
    found = {(row.x, row.y): row.prediction for row in loaded.transform(crosses).collect()}
    assert found == dict(zip(ROWS, CLUSTERS, strict=True))


def failing_write(monkeypatch, name):
    """Makes the write to one folder stop half way: its old files are gone, and no new ones come."""

    def fail_at(method, target):
        original = getattr(persistence._Folder, method)

        def write(folder, *arguments):
            if target(*arguments) != name:
                return original(folder, *arguments)
            shutil.rmtree(Path(folder.path, name), ignore_errors=True)
            raise OSError("No space left on device")

        monkeypatch.setattr(persistence._Folder, method, write)

    fail_at("write_line", lambda name, _: name)
    fail_at("write_data", lambda slot, _: f"data-{slot}")
    fail_at("make_empty", lambda path, _: Path(path).name)


@pytest.mark.parametrize(
    "steps",
    [
        ["metadata"],
        pytest.param(["rollback", "data-1"], marks=pytest.mark.slow),
        pytest.param(["metadata", "data-1", "metadata"], marks=pytest.mark.slow),
    ],
)
def test_a_failed_overwrite_leaves_the_old_model(model, saved, monkeypatch, steps):
    old = KMedianModel.load(saved)
    for step in steps:
        with monkeypatch.context() as patch, pytest.raises(CoresetError, match="No space left"):
            failing_write(patch, step)
            model.write().overwrite().save(saved)
        assert_same(KMedianModel.load(saved), old)
    model.write().overwrite().save(saved)
    assert_same(KMedianModel.load(saved), model)


@pytest.mark.slow
def test_a_failure_to_clear_up_only_warns(model, saved, monkeypatch):
    failing_write(monkeypatch, "data-0")
    with pytest.warns(CoresetWarning, match="may hold the old model's rows"):
        model.write().overwrite().save(saved)
    assert_same(KMedianModel.load(saved), model)


@pytest.mark.slow
def test_overwrite_replaces_a_damaged_model(model, tmp_path):
    model.save(tmp_path / "model")
    [line] = (tmp_path / "model" / "metadata").glob("part-*")
    line.write_text(line.read_text().replace("euclidean", "manhattan"))
    with pytest.raises(CoresetError, match="damaged"):
        KMedianModel.load(tmp_path / "model")
    model.write().overwrite().save(tmp_path / "model")
    assert_same(KMedianModel.load(tmp_path / "model"), model)


@pytest.mark.slow
def test_a_model_larger_than_a_grpc_message(spark, tmp_path):
    sketch = Sketch(SketchSpec(dim=400, k=2, epsilon=0.02))
    sketch.insert(np.random.default_rng(0).normal(size=(50_000, 400)))
    assert len(sketch.to_bytes()) > 2**27
    KMedian(k=1, metric="sqeuclidean").fitSketch(sketch).save(tmp_path / "model")
    assert KMedianModel.load(tmp_path / "model").sketch == sketch


def edit(name, change):
    return lambda folder: (folder / name).write_bytes(change((folder / name).read_bytes()))


def flip_a_stored_bit(folder):
    [frame] = pq.read_table(folder / DATA)["frame"].to_pylist()
    frames = {"position": [0], "frame": [bytes([frame[0] ^ 1]) + frame[1:]]}
    pq.write_table(pa.table(frames), folder / DATA)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "no saved KMedianModel"),
        (edit(METADATA, lambda text: b""), "missing or empty"),
        (edit(METADATA, lambda text: text[:-9]), "not whole JSON"),
        (edit(METADATA, lambda text: text.replace(b'Version":1', b'Version":99')), "Upgrade"),
        (edit(METADATA, lambda text: b'{"class":"pyspark.KMeansModel"}'), "holds a 'pyspark"),
        (edit(DATA, lambda data: data[:-9]), "Cannot load .* restore it"),
        (flip_a_stored_bit, "data fails its checksum"),
        (lambda folder: shutil.rmtree(folder / "data-0"), "has 0 bytes of data"),
    ],
)
def test_a_damaged_foreign_or_newer_model_is_refused(saved, damage, message):
    damage(saved)
    with pytest.raises(CoresetError, match=message) as caught:
        KMedianModel.load(saved)
    assert "\n" not in str(caught.value)


def test_every_truncation_and_flipped_bit_of_the_metadata_is_refused():
    line = (GOLDEN / METADATA).read_text().strip()
    assert unseal_line(line, "model", 1)["paramMap"] == json.loads(line)["paramMap"]
    for at, letter in enumerate(line):
        flips = [line[:at] + chr(ord(letter) ^ 1 << bit) + line[at + 1 :] for bit in range(8)]
        for changed in [line[:at], *flips]:
            with pytest.raises(CoresetError):
                unseal_line(changed, "model", 1)


def test_a_model_is_not_an_estimator(spark):
    with pytest.raises(CoresetError, match=r"holds a 'spark_coreset\.KMedianModel'"):
        KMedian.load(GOLDEN)


@pytest.mark.parametrize("path", [None, "", "/", ".", 3])
def test_a_path_must_name_a_folder_of_its_own(path):
    with pytest.raises(CoresetError, match="model's own folder"):
        KMedian.load(path)
