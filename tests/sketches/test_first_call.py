import os
import subprocess
import sys

from spark_coreset.support.compiled import KERNELS_VARIABLE

FIRST_FIT = """
import sys, numpy
from spark_coreset import Sketch, SketchSpec
sketch = Sketch(SketchSpec(dim=16, k=8))
sketch.insert(numpy.random.default_rng(0).normal(size=(10_000, 16)))
coreset = sketch.coreset()
coreset.solve()
assert len(coreset) < 10_000, "the sketch held plain rows"
assert "numba" not in sys.modules
"""


def test_a_first_fit_of_ten_thousand_rows_does_not_wait_for_the_compiler():
    unforced = {name: value for name, value in os.environ.items() if name != KERNELS_VARIABLE}
    subprocess.run([sys.executable, "-c", FIRST_FIT], env=unforced, check=True)
