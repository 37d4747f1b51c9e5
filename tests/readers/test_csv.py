"""The judgements that reading a CSV file takes: each is right, warned of, or refused."""

import gzip

import pytest

from spark_coreset import CoresetError
from spark_coreset.readers import text as text_module
from spark_coreset.tables.numbers import parse_number
from tests.readers.tables import read, save, sketch, text, with_warnings

XY = ("x", "y")
UNNAMED = ("x0", "x1")


@pytest.mark.parametrize(
    ("cell", "with_point", "with_comma"),
    [
        ("1,234", 1234, 1.234),
        ("1.234", 1.234, 1234),
        ("0,234", None, 0.234),
        ("1234,567", None, 1234.567),
        ("1,234,567", 1234567, None),
        ("1.234,5", None, 1234.5),
        ("12,34,567.5", 1234567.5, None),
        ("1’234.5", 1234.5, None),
        ("1,234e3", None, 1234),
        (".5", 0.5, None),
        ("5.", 5, None),
        ("1.5D+02", 150, None),
        ("-$5", -5, -5),
        ("$ (5)", -5, -5),
        ("5-", -5, -5),
        ("0.7%", 0.007, None),
        ("１２", 12, 12),
        *[(word, None, None) for word in ("--5", "(5", "1,2,3", "1 2", "1_000", "0x10", "10²")],
        *[(word, None, None) for word in ("1.2.2024", "12:30", "1/2", "2024-01", "e5", "nan")],
    ],
)
def test_numbers(cell, with_point, with_comma):
    assert (parse_number(cell, "."), parse_number(cell, ",")) == (with_point, with_comma)


@pytest.mark.parametrize(
    ("content", "options", "labels", "rows"),
    [
        ("x\n1\n2\n", {}, ("x",), [[1], [2]]),
        ("x,y\n1,2", {}, XY, [[1, 2]]),
        ("1,2\n3,4\n", {}, UNNAMED, [[1, 2], [3, 4]]),
        ("7\n", {}, ("x0",), [[7]]),
        ("Na,K\n1,2\n", {}, ("Na", "K"), [[1, 2]]),
        (",0,1\n0,5,6\n1,7,8\n", {}, ("0", "1"), [[5, 6], [7, 8]]),
        ("x;y\n1,234;2,5\n", {}, XY, [[1.234, 2.5]]),
        ('x,y\n"1,234",2.5\n', {}, XY, [[1234, 2.5]]),
        ("x;y\n1.234;2,5\n950;3\n", {}, XY, [[1234, 2.5], [950, 3]]),
        ("x;y\n1,5;2.5\n", {}, XY, [[1.5, 2.5]]),
        ("x\ty\n1.234\t2.345\n", {}, XY, [[1.234, 2.345]]),
        ("x;y\n1,234;5\n", {"decimal": ","}, XY, [[1.234, 5]]),
        ("x;y\n1,234;5\n", {"decimal": "."}, XY, [[1234, 5]]),
        ("1,5\n2,25\n", {"decimal": ","}, ("x0",), [[1.5], [2.25]]),
        ("x,y\n1,5\n", {"decimal": ","}, XY, [[1, 5]]),
        (",x\n0,5\n# 1,6\n2,7\n", {}, ("x",), [[5], [7]]),
        ("x;y;z\n1;2;1,234\n", {"columns": XY}, XY, [[1, 2]]),
        ("X,Y\n1,2\n", {"columns": ("y", "x")}, ("y", "x"), [[2, 1]]),
        ("x,ok\n1,TRUE\n2,false\n", {"columns": ("x", "ok")}, ("x", "ok"), [[1, 1], [2, 0]]),
        ("7,8\n1,2\n", {"header": True}, ("7", "8"), [[1, 2]]),
        ("0,1\n1.5,2.5\n", {"header": False}, UNNAMED, [[0, 1], [1.5, 2.5]]),
        ('"open\n5,6\nx,y\n1,2\n', {"skip_rows": 2}, XY, [[1, 2]]),
        ("x,y\n1,2\n9,9\n\n", {"skip_footer": 1}, XY, [[1, 2]]),
        ("Rows,1\nn,x\na,5\n", {"columns": ("x",)}, ("x",), [[5]]),
        ("x#y\n1#2\n", {"delimiter": "#"}, XY, [[1, 2]]),
        ('id,v\na,"[1.5, 2]"\nb,[3 4]\n', {}, ("v[0]", "v[1]"), [[1.5, 2], [3, 4]]),
        ("цена;y\n1;2\n".encode("cp1251"), {"columns": ("Цена",)}, ("Цена",), [[1]]),
        ("цена;y\n1;2\n".encode("cp866"), {"encoding": "cp866"}, ("цена", "y"), [[1, 2]]),
        ("表|y\n1|2\n".encode("cp932"), {"encoding": "sjis"}, ("表", "y"), [[1, 2]]),
    ],
)
def test_read_without_a_word(tmp_path, content, options, labels, rows):
    assert read(save(tmp_path, content), **options) == (labels, rows)


@pytest.mark.parametrize(
    ("content", "labels", "rows", "flag"),
    [
        ("x\n1,5\n2,25\n", ("x",), [[1.5], [2.25]], "--delimiter"),
        ("x;y\n1.234;2.345\n", XY, [[1.234, 2.345]], "--decimal"),
        ("0,1\n1.5,2.5\n", ("0", "1"), [[1.5, 2.5]], "--no-header"),
        ("0,1\n5,7\n", UNNAMED, [[0, 1], [5, 7]], "--header"),
        ("n,2023,2024\na,1.5,2.5\n", ("2023", "2024"), [[1.5, 2.5]], "--no-header"),
        ("Rides, by place\nx,y\n1,2\n", XY, [[1, 2]], "--skip-rows"),
        ("n,x,y\na,1,2\nb,3,4\nTotal,4,6\n", XY, [[1, 2], [3, 4]], "--skip-footer 1"),
        ("x,y\n1,2\n\nSource: a survey\n(1 row)\n", XY, [[1, 2]], "--skip-footer 2"),
        ("x;y\n1;2\nAll in metres;\n", XY, [[1, 2]], "--skip-footer 1"),
        ("x\n1\n5\n2\n4\n12\n", ("x",), [[1], [5], [2], [4], [12]], "--skip-footer 1"),
        ("n,x\na,1\nSubtotal,1\nb,2\n", ("x",), [[1], [1], [2]], "subtotal"),
        ("größe,y\n1,2\n".encode("cp1252"), ("größe", "y"), [[1, 2]], "--encoding"),
        ("x,y\n1,5 kg\n2,7 kg\n", ("x",), [[1], [2]], "'5 kg'"),
        ("x,y\n1,\n2,\n", ("x",), [[1], [2]], "'y' is empty"),
    ],
)
def test_a_guess_comes_with_a_warning(tmp_path, content, labels, rows, flag):
    result, warned = with_warnings(read, save(tmp_path, content))
    assert result == (labels, rows)
    assert flag in warned


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x,y\n"1,234",5\n', "line 2: '1,234' in column 'x' is ambiguous.*--decimal"),
        ("x;y\n7;1\n1,234;5\n", "line 3: '1,234'.*--decimal"),
        ("x;y\n950;1\n1.234;5\n", "line 3: '1.234'.*--decimal"),
        ("x;y\n1,5;1\n2,5;1\n3.5;1\n", "line 4: column 'x' holds '3.5'.*--decimal"),
        ("x,y\n1,2\n3,oops\n5,6\n", "line 3: column 'y' holds 'oops', which is not a number"),
        ("x,y\n1,2\n5,6\n3,oops\n", "line 4: column 'y' holds 'oops'"),
        ("x,y\n1,oops\n3,4\n5,6\n", "line 2: column 'y' holds 'oops'"),
        ("n,x\na,oops\nb,4\nc,6\n", "line 2: column 'x' holds 'oops'"),
        ("1.5,oops\n3,4\n5,6\n", "line 1: column 'x1' holds 'oops'"),
        ("x\n1\n2\noops\n", "line 4: column 'x' holds 'oops'"),
        ('T\r\rx,n\r1,"a\rb"\r2,c\roops,d\r', "line 7: column 'x' holds 'oops'"),
        *[
            (f"x,y\n1,2\n{cell},4\n5,6\n", "line 3: column 'x' is empty, null.*--handle-invalid")
            for cell in ("", "NA", "nan", "-inf", "1e999", "#N/A", "\\N")
        ],
        ("x,y\n1,2\n3\n", "line 3 has 1 cell"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "line 3 has 3 cell"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 2 has 4 cell.*quote"),
        ("n,x\na,1,5\nb,2,5\n", "line 2 has 3 cell"),
        ('x,n\n1,"a\n2,b\n3,"c\n4,d\n', "line 2: a quote opens"),
        ('x,n\n1,a\n2,"b\n3,c\n', "line 3: a quote opens"),
        ("name,x\nSmith, J,1\nBob,2\nAnn,3\n", "line 2 has 3 cell"),
        ("x,y\n1,2 # first\n3,4\n5,6\n", "line 2: column 'y' holds '2 # first'"),
        ('x,y\n1,"3,4\n5,6\n7,8\n', "line 2: a quote opens"),
        ("x,y,z\n1,2,3\n-,-,-\n4,5,6\n", "line 3: column 'x' is empty"),
        ("x\n1\n#WERT!\n2\n", "line 3: column 'x' holds '#WERT!'"),
        ("x,x\n1,2\n", "2 columns named 'x'"),
        ("a,b\nc,d\n", "no numeric column"),
        ("x,y\n", "is empty"),
        ("", "is empty"),
        ("x,y\n1,2\n".encode("utf-16")[:-1], "cut short"),
        (gzip.compress(text().encode())[:-20], "damaged or cut short"),
        (bytes(range(256)), "is not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "workbook.*CSV"),
        ("<!DOCTYPE html>\n<p>404</p>", "HTML"),
    ],
)
def test_refusals_name_the_place_and_the_cure(tmp_path, content, message):
    with pytest.raises(CoresetError, match=message):
        with_warnings(sketch, save(tmp_path, content))


def test_skipping_counts_each_bad_row(tmp_path):
    path = save(tmp_path, "x,y\n1,2\n3,\noops,4\n5\n6,7\n8,9\n")
    built = sketch(path, skip_invalid=True)
    assert (built.added, built.skipped) == (3, 3)


@pytest.mark.parametrize("empty_row", ["", ",\n", '"",""\n'])
def test_skipping_counts_gaps_but_not_empty_rows(tmp_path, empty_row):
    path = save(tmp_path, f"x,y\n1,2\n3,\n{empty_row}NA,4\n5,inf\n6,7\n")
    built = sketch(path, skip_invalid=True)
    assert (built.added, built.skipped) == (2, 3)


def test_a_row_of_weight_zero_may_be_empty(tmp_path):
    assert sketch(save(tmp_path, "x,n\n1,2\n,0\n3,1\n"), weight="n").added == 3


def test_operations_take_any_case_and_padding(tmp_path):
    path = save(tmp_path, "OP,x\n Insert ,1\n'+,2\nI,3\nDELETE,1\n-,2\n")
    assert sketch(path, op="op").sketch.coreset().points.tolist() == [[3]]


@pytest.mark.parametrize(("word", "message"), [("upsert", "'upsert'"), ("", "null or empty")])
def test_a_bad_operation_gives_its_line(tmp_path, word, message):
    with pytest.raises(CoresetError, match=f"line 3: .*{message}"):
        sketch(save(tmp_path, f"op,x\nI,1\n{word},2\n"), op="op", skip_invalid=True)


class TestBeyondTheFirstRows:
    @pytest.fixture(autouse=True)
    def small_blocks(self, monkeypatch):
        monkeypatch.setattr(text_module, "BLOCK_BYTES", 512)
        monkeypatch.setattr(text_module, "_HEAD_BYTES", 128)

    @pytest.mark.parametrize("pack", [bytes, gzip.compress])
    def test_the_first_stray_word_is_reported(self, tmp_path, pack):
        content = b"x,y\r\n" + (b"1,2\r\n" * 900 + b"3,oops\r\n") * 3
        with pytest.raises(CoresetError, match="line 902: column 'y'"):
            sketch(save(tmp_path, pack(content)), threads=3)

    def test_a_late_value_settles_the_mark(self, tmp_path):
        _, rows = read(save(tmp_path, "x;y\n" + "1,234;7\n" * 900 + "0,5;7\n"))
        assert rows == [[1.234, 7]] * 900 + [[0.5, 7]]

    def test_a_late_fraction_follows_whole_numbers(self, tmp_path):
        _, rows = read(save(tmp_path, "x;y\n" + "1;7\n" * 900 + "0,5;7\n"))
        assert rows[-1] == [0.5, 7]

    def test_late_thousands_do_not_pass_for_a_fraction(self, tmp_path):
        with pytest.raises(CoresetError, match=r"line 902: '1\.234'.*--decimal"):
            read(save(tmp_path, "x;y\n" + "950;7\n" * 900 + "1.234;7\n"))

    def test_a_late_code_page_is_harmless(self, tmp_path):
        content = b"x,n\n" + b"1,a\n" * 70_000 + "2 ,Zürich\xa0\n,\n".encode("cp1252")
        assert read(save(tmp_path, content))[1][-2:] == [[1], [2]]

    def test_a_total_too_far_away_to_plan_for_is_refused(self, tmp_path, monkeypatch):
        monkeypatch.setattr(text_module, "LOOKAHEAD_BYTES", 1000)
        path = save(tmp_path, gzip.compress(b"n,x\n" + b"a,1\n" * 900 + b"Total,900\n"))
        with pytest.raises(CoresetError, match="--skip-footer 1"):
            read(path)
        assert read(path, skip_footer=1)[1] == [[1]] * 900
