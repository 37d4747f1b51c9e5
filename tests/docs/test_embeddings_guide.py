"""The guide to embeddings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.docs.pages import run_commands, run_python

PAGE = "docs/guides/embeddings.md"


@pytest.fixture
def articles():
    """Ten articles on each of 50 subjects."""
    rng, subjects = np.random.default_rng(0), np.arange(500) % 50
    vectors = rng.normal(size=(50, 384))[subjects] + rng.normal(0, 0.5, (500, 384))
    embeddings = list((vectors * rng.uniform(1, 9, (500, 1))).astype(np.float32))
    return pd.DataFrame({"id": range(500), "title": subjects.astype(str), "embedding": embeddings})


def has_a_topic_a_subject(labelled, column):
    return labelled[column].nunique() == len(labelled.groupby([column, "title"])) == 50


def test_in_python(articles):
    changes = articles[:50].assign(op="delete")
    names = run_python(PAGE, slice(-1), articles=articles, changes=changes)
    assert has_a_topic_a_subject(names["labelled"], "topic")
    assert set(names["names"]) == {f"{n} / {n} / {n}" for n in range(50)}
    assert names["polished"].sizes.tolist() == [10] * 50
    tonight = names["tonight"]
    assert tonight.solution.sizes.tolist() == [9] * 50
    assert tonight.solution.predict(articles).tolist() == names["labelled"]["topic"].tolist()
    assert tonight.moved.max() < 0.01


def test_on_the_command_line(articles):
    articles.to_parquet("articles.parquet")
    run_commands(PAGE)
    assert has_a_topic_a_subject(pd.read_parquet("labelled.parquet"), "prediction")


@pytest.mark.slow
def test_on_spark(spark, articles):
    articles.to_parquet("articles.parquet")
    df = spark.read.parquet(str(Path("articles.parquet").resolve()))
    names = run_python(PAGE, slice(-1, None), df=df)
    assert names["typical"].count() == 150
    assert has_a_topic_a_subject(names["labelled"].drop("embedding").toPandas(), "prediction")
