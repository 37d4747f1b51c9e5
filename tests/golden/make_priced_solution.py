"""Wrote solution-3-priced.json, once. Every later release must read it, so never write it again."""

from pathlib import Path

import numpy as np

from spark_coreset import Coreset

if __name__ == "__main__":
    line = Coreset(np.c_[np.arange(12.0), np.zeros(12)], np.ones(12))
    sites = {"fixed": [[2, 1]], "candidates": [[30, 0], [8, 1]], "capacity": [3, 20, np.inf]}
    line.solve(2, min_share=0.1, **sites).save(Path(__file__).with_name("solution-3-priced.json"))
