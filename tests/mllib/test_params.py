import inspect

import numpy as np
import pytest

from spark_coreset import CoresetError, KMedian

VALUES = {
    "k": 5,
    "featuresCol": "f",
    "inputCols": ["a", "b"],
    "opCol": "op",
    "weightCol": "w",
    "predictionCol": "p",
    "distanceCol": "d",
    "metric": 1.5,
    "handleInvalid": "skip",
    "strict": True,
    "keepSketch": False,
    "maxK": 9,
    "seed": 2**63 + 1,
    "epsilon": 0.1,
    "method": "positive",
    "bounds": [0.0, [1.0, 2.0]],
    "resolution": 0.5,
    "dtype": "float32",
    "scale": "robust",
    "weightUnit": 0.25,
    "minRows": 1000,
    "compact": True,
    "medoids": True,
    "candidates": [["a", [1.0, 2.0]], ["b", [3.0, 4.0]]],
    "outliers": 0.01,
    "slack": 0.02,
    "fixed": [[3.0, 4.0]],
    "maxShare": 0.5,
    "minShare": 0.1,
    "capacity": 500.0,
    "prepare": "auto",
    "columnWeights": {"a": 2.0},
    "nameCol": "n",
    "initialCenters": [[1.0, 2.0]],
    "distanceMeasure": "cosine",
    "maxIter": 10,
    "tol": 0.5,
    "initMode": "random",
    "initSteps": 3,
    "solver": "row",
    "maxBlockSizeInMB": 2.0,
    "intermediateStorageLevel": "NONE",
}


def accessor(estimator, verb, name):
    return getattr(estimator, verb + name[0].upper() + name[1:])


def test_the_constructor_takes_every_param():
    assert {param.name for param in KMedian().params} == set(VALUES)
    assert set(inspect.signature(KMedian).parameters) == set(VALUES)


@pytest.mark.parametrize("name", VALUES)
def test_each_param_has_a_default_a_getter_a_setter_and_a_doc(name):
    estimator, value = KMedian(), VALUES[name]
    get = accessor(estimator, "get", name)
    assert get() == inspect.signature(KMedian).parameters[name].default
    assert accessor(estimator, "set", name)(value) is estimator
    assert get() == value == accessor(KMedian(**{name: value}), "get", name)()
    assert f"{name}: {estimator.getParam(name).doc} (default" in estimator.explainParams()


def test_none_restores_a_default():
    assert KMedian(k=7).setK(None).getK() == 2


def test_numpy_values_become_plain_ones():
    estimator = KMedian(k=np.int64(3), bounds=(np.zeros(2), np.float32(1)))
    assert repr(estimator) == "KMedian(k=3, bounds=[[0.0, 0.0], 1.0])"


def test_a_copy_has_params_of_its_own():
    estimator = KMedian(k=3)
    copy = estimator.copy({estimator.k: 4}).setOpCol("op")
    assert (estimator.getK(), estimator.getOpCol(), copy.getK()) == (3, None, 4)


@pytest.mark.parametrize(
    "bad",
    [
        {"k": 2.5},
        {"k": "3"},
        {"inputCols": "x"},
        {"bounds": 1},
        {"strict": 1},
        {"kk": 3},
        {"scale": "minmax"},
        {"candidates": "here"},
        {"distanceMeasure": "manhattan"},
    ],
)
def test_a_bad_value_is_refused_and_sets_nothing(bad):
    estimator = KMedian()
    with pytest.raises(CoresetError, match=next(iter(bad))):
        estimator.setParams(opCol="op", **bad)
    assert estimator.getOpCol() is None
