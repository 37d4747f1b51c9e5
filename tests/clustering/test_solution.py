"""A solution in each space: its costs, its labels, refining it, and saving it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_coreset import Coreset, CoresetError, Solution
from spark_coreset.clustering.solution import solution_from_dict, solution_to_dict
from spark_coreset.support.sealed import seal_line
from tests.clustering.samples import blobs, exact, kilometres, plain_cost, plain_distances
from tests.golden.make_solution import SOLUTION

GOLDEN = Path(__file__).parents[1] / "golden" / "solution-1.json"
ROWS = blobs(80, 2, 3)[0] + [0, 170]


def cosines(rows, centers):
    lengths = np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(centers, axis=1))
    return 1 - rows @ centers.T / lengths


SPACES = [
    ({"scale": [2, 0.1]}, lambda rows, to: plain_distances(rows / [2, 0.1], to / [2, 0.1])),
    ({"space": "cosine"}, cosines),
    ({"space": "haversine"}, kilometres),
]


@pytest.mark.parametrize(("space", "measure"), SPACES)
def test_every_call_uses_the_spaces_own_distance(space, measure, tmp_path):
    coreset = exact(ROWS, **space)
    solution = coreset.solve(3)
    table = measure(ROWS, solution.centers)
    np.testing.assert_allclose(solution.distances(ROWS), table.min(axis=1), atol=1e-9)
    np.testing.assert_array_equal(solution.predict(ROWS), table.argmin(axis=1))
    costs = solution.cost, coreset.cost(solution.centers), *coreset.cost_interval(solution.centers)
    np.testing.assert_allclose(costs, table.min(axis=1).sum())
    assert coreset.elbow(3)["cost"].iloc[-1] == pytest.approx(solution.cost, rel=0.01)
    assert coreset.reduce(30).cost(solution.centers) == pytest.approx(solution.cost, rel=0.1)
    assert coreset != exact(ROWS)
    solution.save(tmp_path / "saved")
    assert Solution.load(tmp_path / "saved") == solution


@pytest.mark.parametrize(("space", "measure"), SPACES)
def test_refining_lowers_the_tables_cost_and_makes_it_exact(space, measure):
    rough = exact(ROWS[:10], **space).solve(3)
    refined = rough.refine(ROWS, steps=2)
    assert refined.cost == pytest.approx(measure(ROWS, refined.centers).min(axis=1).sum())
    assert refined.cost < rough.refine(ROWS, steps=0).cost
    assert refined.sizes.tolist() == np.bincount(refined.predict(ROWS)).tolist()


def test_refining_counts_weights_and_deletes():
    solution = exact(ROWS, columns=["a", "b"]).solve(3)
    table = pd.DataFrame(np.vstack([ROWS, ROWS[:9]]), columns=["a", "b"])
    table = table.assign(n=2, what=["insert"] * 80 + ["delete"] * 9)
    refined = solution.refine(table, op="what", weight="n")
    assert refined.cost == pytest.approx(2 * plain_cost(ROWS[9:], refined.centers))
    with pytest.raises(CoresetError, match="steps is -1"):
        solution.refine(ROWS, -1)


def test_rows_with_no_place_are_refused_or_skipped():
    solution = exact(ROWS, space="cosine").solve(2)
    rows = [[0, 0], [1, np.nan], [0, 5]]
    assert solution.predict(rows, handle_invalid="skip")[:2].tolist() == [-1, -1]
    assert np.isnan(solution.distances(rows, handle_invalid="skip")).tolist() == [True, True, False]
    with pytest.raises(CoresetError):
        solution.predict(rows[:1])
    with pytest.raises(CoresetError, match="swapped"):
        exact(ROWS, space="haversine").solve(2).predict(ROWS[:, ::-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": "round"}, "Choose from"),
        ({"space": "haversine", "scale": 2}, "no scale"),
        ({"scale": [1, 0]}, "one positive number"),
        ({"scale": [1, 2, 3]}, "shape"),
    ],
)
def test_a_bad_space_is_refused(options, message):
    with pytest.raises(CoresetError, match=message):
        Coreset(np.eye(2), [1, 1], **options)


def test_the_golden_file_is_read_and_written_byte_for_byte(tmp_path):
    assert Solution.load(GOLDEN) == SOLUTION
    SOLUTION.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == GOLDEN.read_bytes()
    with pytest.raises(CoresetError, match="already exists"):
        SOLUTION.save(tmp_path / "again")


def test_an_infinite_p_is_still_json():
    solution = replace(SOLUTION, metric=np.inf)
    text = json.dumps(solution_to_dict(solution), allow_nan=False)
    assert solution_from_dict(json.loads(text), "It") == solution


def test_any_changed_byte_or_cut_is_noticed(tmp_path):
    data, path = GOLDEN.read_bytes().rstrip(), tmp_path / "damaged"
    for place in range(0, len(data), 3):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(CoresetError):
                Solution.load(path)
    with pytest.raises(CoresetError, match="Cannot read"):
        Solution.load(tmp_path / "missing")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"formatVersion": 4}, "Upgrade"),
        ({"class": "Model"}, "holds a 'Model'"),
        *(
            ({field: value}, "do not fit")
            for field, value in [
                ("centers", "AAAA"),
                ("sizes", [1, 2, 3]),
                ("sizes", 7),
                ("columns", ["x"]),
                ("scale", [0, 1]),
                ("space", "haversine"),
                ("metric", "cosine"),
                ("sites", [-1, 0]),
                ("outlierRadius", -1),
                ("cost", None),
            ]
        ),
    ],
    ids=str,
)
def test_a_file_that_is_whole_but_wrong_is_refused(change, message, tmp_path):
    fields = json.loads(GOLDEN.read_text())
    del fields["checksum"]
    (tmp_path / "wrong").write_text(seal_line({**fields, **change}))
    with pytest.raises(CoresetError, match=message):
        Solution.load(tmp_path / "wrong")
