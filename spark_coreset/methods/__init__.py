"""The ways to sketch a table, by the names that `SketchSpec.method` takes."""

from spark_coreset.methods.base import Method
from spark_coreset.methods.paper.positive import Positive
from spark_coreset.methods.paper.signed import Signed
from spark_coreset.methods.stratified.method import Stratified

METHODS: dict[str, type[Method]] = {
    "stratified": Stratified,
    "signed": Signed,
    "positive": Positive,
}
