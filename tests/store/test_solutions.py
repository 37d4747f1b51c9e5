"""Stores in every space, and the solution that they keep."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, SketchSpec, SketchStore
from spark_coreset.store.records import seal
from tests.cli.running import run
from tests.store.batches import CENTERS, SPEC, files_in, rows, sketch_of

SCALED = replace(SPEC, scale=(2, 4), columns=["x", "y"])


def headers(folder):
    return {path.read_bytes()[:21] for path in folder.glob("versions/*/manifest")}


@pytest.mark.parametrize(("spec", "number"), [(SPEC, 1), (SCALED, 2)])
def test_the_whole_solution_outlives_its_version(folder, spec, number):
    store = SketchStore(folder, spec, keep=1)
    store.apply(np.vstack([rows(0), [[900, 900]]]), 0)
    solved = store.recluster(metric="manhattan", outliers=0.05, medoids=True).solution
    store.apply(rows(1), 1), store.apply(rows(2), 2)

    before = files_in(folder)
    assert SketchStore(folder).solution() == solved
    assert store.solution().predict([[900, 900]]).tolist() == [-1]
    assert files_in(folder) == before
    assert headers(folder) == {b"spark-coreset-store %d" % number}
    assert len(list(folder.glob("data/*.earlier*"))) == (2 if number == 1 else 1)

    store.purge()
    fresh = store.solution()
    asked = store.sketch().coreset().solve(metric="manhattan", outliers=0.05, medoids=True)
    assert (fresh.metric, fresh.medoids) == ("manhattan", True)
    assert (fresh.cost, fresh.outlier_radius) == (asked.cost, asked.outlier_radius)
    assert sorted(fresh.centers.tolist()) == sorted(asked.centers.tolist())
    table = np.vstack([rows(0), rows(1), rows(2), [[900, 900]]])
    assert (fresh.predict(table) < 0).sum() == int(0.05 * len(table))
    assert fresh.predict(solved.centers).tolist() == [0, 1, 2]


def test_centres_that_an_earlier_release_solved_since_then_win(store, folder):
    store.apply(rows(0), 0)
    assert len(store.solution().centers) == 3 and not list(folder.glob("data/*.centers"))
    store.recluster(metric="manhattan")
    next(folder.glob("data/*.centers")).write_bytes(seal(CENTERS.tolist()))
    assert (store.solution().metric, store.solution().centers.tolist()) == (
        "euclidean",
        CENTERS.tolist(),
    )


def test_centres_move_by_the_distance_of_the_space(folder):
    store = SketchStore(folder, SketchSpec(dim=2, k=2, space="haversine"))
    store.apply([[0, 179.5], [0, 179.5], [40, 100]], 1)
    first = store.recluster().solution
    store.apply([[0, -179.5]] * 5, 2)
    second = store.recluster()
    assert first.centers[0, 1] == pytest.approx(179.5)
    np.testing.assert_allclose(second.moved, [111.195, 0], atol=0.01)


def test_sites_keep_their_clusters_numbers_and_k_can_be_chosen(folder):
    store = SketchStore(folder, replace(SPEC, k=6))
    store.apply(rows(0, 90), 0)
    first = store.recluster("auto").solution
    store.apply(rows(1, 300)[2::3], 1)
    sites = np.vstack([[[99, 99]], CENTERS])
    chosen = store.recluster(3, candidates=sites).solution
    np.testing.assert_allclose(sites[chosen.sites], first.centers, atol=1)
    store.purge()
    assert store.solution() == chosen


def test_a_solution_knows_the_column_that_the_batches_had(folder):
    store = SketchStore(folder, SketchSpec(dim=2, k=3, space="cosine"))
    frame = pd.DataFrame({"title": "a", "embedding": list(rows(0) + 5)})
    store.apply(frame, 0, features="embedding")
    result = store.recluster()
    assert result.solution.predict(frame).tolist() == result.solution.predict(rows(0) + 5).tolist()
    assert len(result.coreset.describe(result.solution)) == 3
    store.purge()
    assert store.solution().columns == ("embedding[0]", "embedding[1]")


def test_a_store_that_was_never_solved_matches_columns_by_name_too(folder):
    store = SketchStore(folder, replace(SPEC, scale=(2, 4)))
    frame = pd.DataFrame(rows(0), columns=["x", "y"])
    store.apply(frame, 0)
    solution = store.solution()
    assert solution.predict(frame[["y", "x"]]).tolist() == solution.predict(frame).tolist()


def test_a_scale_goes_with_its_column(folder):
    SketchStore(folder, SCALED).apply(rows(0), 0)
    assert SketchStore(folder, replace(SPEC, scale=(4, 2), columns=["y", "x"])).spec == SCALED
    with pytest.raises(CoresetError, match=r"has scale = .* leave the spec out"):
        SketchStore(folder, replace(SCALED, columns=["y", "x"])).apply(rows(1), 1)


def test_the_first_batch_fixes_the_scale_and_the_weight_unit(folder, tmp_path):
    frames = [pd.DataFrame(rows(n) * n, columns=["x", "y"]).assign(w=n / 4) for n in (1, 2)]
    flags = ("--k", "auto", "--max-k", 4, "--scale", "standard", "--weight-col", "w", "--json")
    for number, frame in enumerate(frames):
        frame.to_parquet(tmp_path / "batch.parquet")
        command = ("update", folder, tmp_path / "batch.parquet", "--batch-id", number, *flags)
        assert "Both medoids" in run(*command, "--medoids", "--candidates", command[2]).error
        summary = run(*command, "--medoids").json
    store = SketchStore(folder)
    np.testing.assert_allclose(store.spec.scale, frames[0][["x", "y"]].std(), rtol=0.05)
    assert (summary["version"], summary["rows"], summary["added"]) == (2, 22.5, 15)
    assert [version.rows for version in store.history()] == [7.5, 22.5]
    assert store.solution().centers.tolist() == summary["centers"]
    assert store.verify(pd.concat(frames), weight="w").equal


def test_old_versions_leave_no_folder_on_a_url_with_real_folders(folder):
    pytest.importorskip("fsspec")
    store = SketchStore(f"local://{folder}", SPEC, keep=2, storage_options={"auto_mkdir": True})
    for batch in range(5):
        store.apply(rows(batch), batch)
    assert sorted(path.name[-1] for path in folder.glob("*/*") if path.is_dir()) == ["4", "5"]
    assert store.sketch() == sketch_of(*range(5))
