"""However the table was saved, the same rows come back."""

import pytest

from spark_coreset.readers import text as text_module
from tests.readers.tables import NAMED_FORMS, ROWS, UNNAMED_FORMS, clean_sketch, read, save, sketch


@pytest.mark.parametrize("name", NAMED_FORMS)
def test_a_form_gives_the_clean_sketch(tmp_path, name):
    assert sketch(save(tmp_path, NAMED_FORMS[name], name)).sketch == clean_sketch()


@pytest.mark.parametrize("name", UNNAMED_FORMS)
def test_a_form_without_names_gives_the_clean_rows(tmp_path, name):
    assert read(save(tmp_path, UNNAMED_FORMS[name], name)) == (("x0", "x1"), ROWS.tolist())


@pytest.mark.parametrize("block_bytes", [61, 256])
def test_where_blocks_end_makes_no_difference(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(text_module, "_HEAD_BYTES", block_bytes)
    for name, content in NAMED_FORMS.items():
        labels, rows = read(save(tmp_path, content, name))
        assert (labels, sorted(rows)) == (("lat", "lon"), sorted(ROWS.tolist())), name


def test_a_folder_of_all_forms_adds_up(tmp_path):
    for number, (name, content) in enumerate(NAMED_FORMS.items()):
        save(tmp_path, content, f"{number:03}-{name}.csv")
    assert sketch(tmp_path, threads=3).sketch == sum([clean_sketch()] * len(NAMED_FORMS))
