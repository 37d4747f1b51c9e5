"""The ways to sketch a table, by the names that `SketchSpec.method` takes."""

from spark_coreset.methods.base import Method
from spark_coreset.methods.positive import Positive
from spark_coreset.methods.signed import Signed
from spark_coreset.methods.stratified import Stratified

METHODS: dict[str, type[Method]] = {
    "stratified": Stratified,
    "signed": Signed,
    "positive": Positive,
}
