"""Answers and refusals of any size come back from the executors as they were."""

import operator

import pytest

from spark_coreset import CoresetError

transport = pytest.importorskip("spark_coreset.spark.transport")


@pytest.mark.parametrize("merge", [None, operator.add])
def test_answers_of_many_frames_arrive_once_and_refusals_as_themselves(spark, merge):
    def ids(batches):
        found = [value for batch in batches for value in batch[0].to_pylist()]
        if -1 in found:
            raise CoresetError("An id is negative.")
        return found

    answers = transport.gather(spark.range(0, 30_000, 1, 3), ids, merge)
    assert len(answers) == (1 if merge else 3)
    assert sorted(value for answer in answers for value in answer) == list(range(30_000))
    with pytest.raises(CoresetError, match=r"^An id is negative\.$"):
        transport.gather(spark.range(-1, 9, 1, 2), ids, merge)
