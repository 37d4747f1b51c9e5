"""Folders, globs, typed files and the choice of columns."""

import datetime
import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_coreset import CoresetError, CoresetWarning
from spark_coreset.readers.discovery import needs_spark
from spark_coreset.readers.missing import missing_numbers
from tests.readers.tables import FRAME, ROWS, clean_sketch, read, save, sketch, text, with_warnings


def parquet(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)
    return path


class TestFinding:
    @pytest.fixture
    def folder(self, tmp_path):
        parquet(tmp_path / "a.parquet", lat=ROWS[:20, 0], lon=ROWS[:20, 1])
        parquet(tmp_path / "deep" / "b.parquet", LON=ROWS[20:40, 1], Lat=ROWS[20:40, 0])
        FRAME[40:][["lon", "lat"]].to_csv(tmp_path / "deep" / "c.CSV", sep=";", decimal=",")
        save(tmp_path, "", "empty.csv")
        save(tmp_path, "lon,lat\n", "0-header.csv")
        for clutter in ("_SUCCESS", ".a.parquet.crc", "~$c.csv", "README.md", "_temporary/d.csv"):
            save(tmp_path, text(), clutter)
        return tmp_path

    @pytest.mark.parametrize("pattern", ["", "*", "**"])
    def test_columns_are_matched_by_name_and_clutter_is_ignored(self, folder, pattern):
        assert sketch(folder / pattern).sketch == clean_sketch()

    def test_a_glob_takes_only_its_matches(self, folder):
        assert read(folder / "**" / "*.parquet")[1] == ROWS[:40].tolist()

    def test_a_name_that_looks_like_a_glob_is_a_name(self, tmp_path):
        assert read(save(tmp_path, text(), "rides [1].csv"))[1] == ROWS.tolist()

    def test_a_file_url_is_a_path(self, tmp_path):
        assert read(save(tmp_path, text(), "a b.csv").as_uri())[1] == ROWS.tolist()

    def test_a_file_named_twice_counts_once(self, folder):
        with pytest.warns(CoresetWarning, match="more than once"):
            assert sketch(folder, folder / "a.parquet").added == 60

    @pytest.mark.parametrize(
        ("name", "message"), [("more.txt", "Left out .*more.txt"), ("a.csv", "in 2 formats")]
    )
    def test_doubtful_files_are_named(self, folder, name, message):
        save(folder, text(), name)
        with pytest.warns(CoresetWarning, match=message):
            sketch(folder)

    @pytest.mark.parametrize(
        ("name", "message"),
        [("no.csv", "does not exist"), ("*.csv", "matches no file"), ("", "holds no Parquet")],
    )
    def test_nothing_to_read(self, tmp_path, name, message):
        with pytest.raises(CoresetError, match=message):
            read(tmp_path / name)

    def test_partition_folders_are_columns(self, tmp_path):
        parquet(tmp_path / "op=insert" / "y=1.5" / "a.parquet", x=[1, 2])
        parquet(tmp_path / "op=insert" / "y=-2" / "a.parquet", x=[3])
        parquet(tmp_path / "op=delete" / "y=1.5" / "a.parquet", x=[1])
        for path in (tmp_path, tmp_path / "*" / "*" / "*.parquet"):
            points = sketch(path, op="op").sketch.coreset().points
            assert sorted(points.tolist()) == [[2, 1.5], [3, -2]]

    def test_a_delta_table_is_never_read_as_loose_files(self, tmp_path):
        path = parquet(tmp_path / "a.parquet", x=[1])
        (tmp_path / "_delta_log").mkdir()
        assert "Delta table" in needs_spark([str(tmp_path)])
        with pytest.warns(CoresetWarning, match="Delta table"):
            read(path)

    def test_a_file_that_lacks_a_column_is_named(self, folder):
        save(folder, "lat,height\n1,2\n", "z.csv")
        with pytest.raises(CoresetError, match=r"z\.csv has no column 'lon'.*'height'"):
            with_warnings(read, folder)

    def test_a_new_column_is_not_dropped_quietly(self, folder):
        save(folder, "lat,lon,height\n1,2,3\n", "z.csv")
        with pytest.warns(CoresetWarning, match="'height'"):
            read(folder)

    def test_a_later_piece_may_lack_the_header(self, tmp_path):
        first, second = save(tmp_path, "x,y\n1,2\n", "a.csv"), save(tmp_path, "3,4\n", "b.csv")
        with pytest.warns(CoresetWarning, match="no header"):
            assert read(first, second) == (("x", "y"), [[1, 2], [3, 4]])


class TestChoice:
    def test_it_says_which_columns_it_uses(self, tmp_path, caplog):
        day = datetime.date(2024, 1, 1)
        path = parquet(tmp_path / "a.parquet", x=[1], name=["a"], ok=[True], day=[day], y=[2.5])
        with caplog.at_level("INFO"):
            assert read(path) == (("x", "y"), [[1, 2.5]])
        assert "'x', 'y'. Left out: 'name', 'ok', 'day'" in caplog.text

    @pytest.mark.parametrize(
        ("header", "row", "message"),
        [
            ("ride,lat,lon", "{i},{},{}", "'ride' looks like an id"),
            ("userId,lat,lon", "7,{},{}", "'userId' looks like an id"),
            ("lat,lon", "{}e4,{}", "scale of column 'lat' drowns"),
            ("op,lat,lon", "delete,{},{}", "--op-col"),
        ],
    )
    def test_columns_that_spoil_the_result_are_warned_of(self, tmp_path, header, row, message):
        with pytest.warns(CoresetWarning, match=message):
            read(save(tmp_path, text(header, row)))

    def test_a_column_has_one_part(self, tmp_path):
        with pytest.raises(CoresetError, match="named 2 times"):
            read(save(tmp_path, text()), columns=("lat", "lon"), weight="LON")

    @pytest.mark.parametrize("columns", [None, ("v",), ("v[0]", "v[1]")])
    def test_a_list_column_is_the_features(self, tmp_path, columns):
        path = parquet(tmp_path / "a.parquet", id=range(60), v=ROWS.tolist())
        assert read(path, columns=columns) == (("v[0]", "v[1]"), ROWS.tolist())

    def test_members_of_structs_are_columns(self, tmp_path):
        rows = [{"x": 1, "y": 2.5}]
        assert read(parquet(tmp_path / "a.parquet", at=rows)) == (("at.x", "at.y"), [[1, 2.5]])
        assert read(save(tmp_path, '{"at": {"x": 1, "y": 2.5}}\n', "a.jsonl"))[0] == (
            "at.x",
            "at.y",
        )

    def test_a_dot_in_a_name_is_only_a_dot(self, tmp_path):
        path = parquet(tmp_path / "a.parquet", **{"Sepal.Length": [1.5], "Sepal": [2]})
        assert read(path, columns=("sepal.length",))[1] == [[1.5]]

    def test_numbers_stored_as_text_are_read_when_named(self, tmp_path):
        path = parquet(tmp_path / "a.parquet", x=["1,5", "2"], y=[1, 2])
        assert read(path, columns=("x", "y"))[1] == [[1.5, 1], [2, 2]]


class TestDeletesCancel:
    @pytest.mark.parametrize(
        ("values", "spelled"),
        [
            (pa.array([3], pa.int8()), "3.0"),
            (pa.array([2**63 - 1]), "9223372036854775807"),
            (pa.array([2**64 - 1], pa.uint64()), "18446744073709551615"),
            (pa.array([Decimal("0.1")]), "1e-1"),
            (pa.array([Decimal("123456789.123456789")]), '"123,456,789.123456789"'),
            (pa.array([0.1], pa.float32()), "0.10000000149011612"),
            (pa.array([-0.0]), "0"),
            (pa.array([0.0]), "-0.0"),
            (pa.array([0.007]), "0.7%"),
            (pa.array([5e-324]), "4.9e-324"),
        ],
    )
    def test_between_parquet_and_csv(self, tmp_path, values, spelled):
        inserts = parquet(tmp_path / "a.parquet", x=values, op=["insert"])
        deletes = save(tmp_path, f"OP,X\nDelete,{spelled}\ninsert,7\n")
        coreset = sketch(inserts, deletes, op="op").sketch.coreset(strict=True)
        assert coreset.points.tolist() == [[7]]

    @pytest.mark.parametrize("row", ["{!r},", " '{!r},", '{{"x": {!r}}}'])
    def test_every_parser_gives_the_nearest_float(self, tmp_path, row):
        rng = np.random.default_rng(1)
        values = (rng.normal(size=3000) * 10.0 ** rng.integers(-30, 30, 3000)).tolist()
        header = [] if "x" in row else ["x,"]
        path = save(tmp_path, "\n".join([*header, *map(row.format, values)]))
        assert read(path)[1] == [[value] for value in values]

    def test_float32_beside_text_is_warned_of(self, tmp_path):
        inserts = parquet(tmp_path / "a.parquet", x=pa.array([0.1], pa.float32()), op=["I"])
        with pytest.warns(CoresetWarning, match="--dtype float32"):
            sketch(inserts, save(tmp_path, "op,x\nD,0.1\n"), op="op")


class TestRefusals:
    @pytest.mark.parametrize(
        ("content", "message"),
        [
            ('{"x": 1}\n{"x": "oops"}\n{"x": 2}\n', "line 2: column 'x' holds 'oops'"),
            ('{"x": 1}\n\n{"y": "a"}\n', "line 3: column 'x' is empty, null"),
            ('{"x": 1}\n{"x": NaN}\n', "line 2: column 'x' is empty, null, NaN"),
            ('{"x": 1}\n{"x": 2', "line 2 is not valid JSON"),
            ('{"x": 1}\nnull\n{"x": 2}\n', "line 2 is not an object"),
            ('{"v": [1, 2]}\n{"v": [1, 2]}\n{"v": [3]}\n', "line 3: .*different lengths"),
            ("[1, 2]\n[1, 2]\n[3]\n", "line 3 .*different lengths"),
            ('{"x": 1}\n' + "[" * 100_000, "nested too deeply"),
        ],
        ids=range(8),
    )
    @pytest.mark.usefixtures("no_collection")
    def test_json_lines(self, tmp_path, content, message):
        with pytest.raises(CoresetError, match=message):
            sketch(save(tmp_path, content, "a.jsonl"))

    @pytest.mark.parametrize(
        ("array", "cut", "message"),
        [
            (np.array([{}], dtype=object), 0, "Python objects"),
            (np.zeros((2, 2, 2)), 0, "Reshape"),
            (np.zeros((2, 2), complex), 0, "no numeric column"),
            (ROWS, 8, "cut short"),
            (ROWS, ROWS.nbytes + 90, "damaged"),
        ],
    )
    def test_npy(self, tmp_path, array, cut, message):
        np.save(tmp_path / "a.npy", array)
        content = (tmp_path / "a.npy").read_bytes()
        with pytest.raises(CoresetError, match=message):
            sketch(save(tmp_path, content[: len(content) - cut], "a.npy"))

    @pytest.mark.parametrize("kept", [0, 4, 100, -1])
    def test_parquet_that_is_cut_short(self, tmp_path, kept):
        content = parquet(tmp_path / "a.parquet", x=ROWS[:, 0]).read_bytes()
        with pytest.raises(CoresetError, match=r"a\.parquet.*damaged"):
            sketch(save(tmp_path, content[:kept], "a.parquet"))

    @pytest.mark.parametrize(
        ("values", "message"),
        [
            ([1.0, None], "'x' is null, NaN or infinite in 1 row"),
            ([datetime.date(2024, 1, 1)], "'x' holds date32.*not numeric"),
            (["1", "a"], "row 2: column 'x' holds 'a'"),
            ([[1.0], [1.0, 2.0]], "different lengths"),
        ],
    )
    def test_parquet_values(self, tmp_path, values, message):
        with pytest.raises(CoresetError, match=message):
            sketch(parquet(tmp_path / "a.parquet", x=values), columns=("x",))


def test_orc(tmp_path):
    orc = pytest.importorskip("pyarrow.orc")
    orc.write_table(pa.Table.from_pandas(FRAME), str(tmp_path / "a.orc"))
    assert sketch(tmp_path).sketch == clean_sketch()


def test_threads_share_one_large_row_group(tmp_path):
    rows = np.random.default_rng(2).integers(0, 30, (200_000, 2))
    path = parquet(tmp_path / "a.parquet", x=rows[:, 0], y=rows[:, 1])
    alone, together = sketch(path, threads=1), sketch(path, threads=3)
    assert alone == together
    assert together.added == len(rows)


class TestPlaceholders:
    VALUES = np.random.default_rng(3).uniform(2, 12, 100).round(1)

    def gaps(self, value, count=20):
        return np.r_[[value] * count, self.VALUES[count:]]

    @pytest.mark.parametrize(
        ("value", "kind"), [(-200, "f8"), (-9999, "i4"), (999, "f8"), (-99.9, "f4"), (1e20, "f4")]
    )
    def test_the_suggested_value_leaves_them_out(self, tmp_path, value, kind):
        path = parquet(tmp_path / "a.parquet", x=self.gaps(value).astype(kind))
        _, warned = with_warnings(read, path)
        [suggested] = re.findall(r"'x' is \S+ in up to 20% .* --missing (\S+)", warned)
        built = sketch(path, missing=missing_numbers([suggested]), skip_invalid=True)
        assert (float(suggested), built.added, built.skipped) == (value, 80, 20)

    def test_one_among_wide_measurements_is_seen_if_it_alone_is_negative(self, tmp_path):
        with pytest.warns(CoresetWarning, match="--missing -200 "):
            read(parquet(tmp_path / "a.parquet", x=np.maximum(self.gaps(-2) * 100, -200)))

    @pytest.mark.parametrize(
        "values",
        [[0] * 50 + [900, 910, 920, 930], [1, 1000] * 20, [-9999, *VALUES], np.minimum(VALUES, 9)],
        ids=["zeros", "two values", "one outlier", "capped"],
    )
    def test_real_values_pass(self, tmp_path, values):
        assert len(read(parquet(tmp_path / "a.parquet", x=values))[1]) == len(values)

    def test_any_spelling_of_the_number_is_missing(self, tmp_path):
        path = save(tmp_path, "x;y\n1,5;2\n-200,0;3\n4;-200\n5;6\n")
        built = sketch(path, missing=missing_numbers(["-200,0", "n.d."]), skip_invalid=True)
        assert built.sketch.coreset().points.tolist() == [[1.5, 2], [5, 6]]

    def test_an_item_of_a_list_can_be_missing(self, tmp_path):
        path = parquet(tmp_path / "a.parquet", v=[[1.0, 2.0], [3.0, -200.0], None], n=[-200, 1, 1])
        built = sketch(path, columns=("v",), weight="n", missing=(-200.0,), skip_invalid=True)
        assert (built.removed, built.skipped) == (200, 2)


class TestAFeedAmongPlainFiles:
    @pytest.mark.parametrize("name", ["a.csv", "z.csv"])
    @pytest.mark.parametrize("weight", [None, "n"])
    def test_only_its_deletes_are_refused(self, tmp_path, name, weight):
        save(tmp_path, "x,n\n1,1\n", "m.csv")
        save(tmp_path, "_change_type,x,n\ninsert,2,1\n,3,1\nother,4,1\n", name)
        assert with_warnings(sketch, tmp_path, weight=weight)[0].added == 4
        save(tmp_path, "_change_type,x,n\n,3,1\ndelete,1,1\n", name)
        with pytest.raises(CoresetError, match=r"marks deletes.*--op-col"):
            with_warnings(sketch, tmp_path, weight=weight)
