"""Sentence embeddings of real text: the docstrings of the installed Python and its packages.

python -m benchmarks.sentences OUTPUT.npy

It needs onnxruntime, tokenizers 1.0 and huggingface-hub, and downloads Xenova/all-MiniLM-L6-v2, an
ONNX copy of sentence-transformers/all-MiniLM-L6-v2. The sentences go to OUTPUT.txt.
"""

from __future__ import annotations

import argparse
import re
import sysconfig
import zlib
from pathlib import Path

import numpy as np

_MODEL = "Xenova/all-MiniLM-L6-v2"
_SENTENCE = re.compile(r"(?<=[.\"] |\"\")[A-Z][a-z]*(?:,? [A-Za-z'-]+){4,13}\.")
_BATCH = 64


def sentences(count: int) -> list[str]:
    """Distinct sentences of 5 to 14 words, chosen by their hashes."""
    found: set[str] = set()
    for folder in {sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")}:
        for path in Path(folder).rglob("*.py"):
            words = path.read_text("utf-8", "ignore").split()
            found.update(_SENTENCE.findall(" ".join(words)))
    return sorted(found, key=lambda text: (zlib.crc32(text.encode()), text))[:count]


def embeddings(texts: list[str]) -> np.ndarray:
    """The mean of each sentence's token vectors, as the model is meant to be used."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(_MODEL, "tokenizer.json")).compile()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    weights = hf_hub_download(_MODEL, "onnx/model.onnx")
    model = onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])

    tokens = [np.trim_zeros(tokenizer.encode(text).ids, "b") for text in texts]  # 0 is padding
    lengths, rows = np.array([len(ids) for ids in tokens]), np.empty((len(texts), 384), np.float32)
    for length in np.unique(lengths):  # sentences of one length need no padding
        alike = np.flatnonzero(lengths == length)
        for batch in np.array_split(alike, 1 + len(alike) // _BATCH):
            ids = np.array([tokens[index] for index in batch], np.int64)
            mask, kinds = np.ones_like(ids), np.zeros_like(ids)
            inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": kinds}
            rows[batch] = model.run(None, inputs)[0].mean(axis=1)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--rows", type=int, default=30_000)
    args = parser.parse_args()
    texts = sentences(args.rows)
    args.output.with_suffix(".txt").write_text("\n".join(texts) + "\n")
    np.save(args.output, embeddings(texts))


if __name__ == "__main__":
    main()
