"""Look-alikes of what statistical offices, weather services and archives publish."""

import re
import shlex

import pandas as pd
import pytest

from spark_coreset import CoresetError
from tests.cli.running import run
from tests.readers.tables import read, save, with_warnings

ROWS = [[14, 3], [9, 25], [31, 8], [6, 17], [22, 5]]


def lines(row, count=5):
    return "".join(row.format(*values, i=i) + "\n" for i, values in enumerate(ROWS[:count]))


XY, YEARS = ("x", "y"), ("2010", "2020")
LABELLED, SPACED = lines("p{i},{},{}"), lines("{:5} {:5}")
THREE = lines("p{i},{},{},7")
FOOTNOTES = "".join(f"See the notes on line {chr(97 + n)}\n" for n in range(26))

#: Each holds ROWS in its first two numeric columns, under these names.
PUBLISHED = {
    "years": ("area,1998,1999,2000\n" + THREE, ("1998", "1999", "2000")),
    "years-falling": ("area,2020,2015,2010\n" + THREE, ("2020", "2015", "2010")),
    "years-alone": ("1850,1851,1852\n" + lines("{},{},7"), ("1850", "1851", "1852")),
    "years-shuffled": ("area,2001,1999,2000\n" + THREE, ("2001", "1999", "2000")),
    "years-two": ("area,2010,2020\n" + LABELLED, YEARS),
    "years-and-a-word": ("area,2010,2020,Change\n" + THREE, (*YEARS, "Change")),
    "years-under-a-heading": (",Births,Births\n,2010,2020\n" + LABELLED, YEARS),
    "years-over-units": ("area,2010,2020\n,kg,kg\n" + LABELLED, YEARS),
    "years-under-names": (",x,y\n,2020,2020\n" + LABELLED, XY),
    "years-split-in-two": (",2010,2010\n,men,women\n" + LABELLED, ("2010 men", "2010 women")),
    "blocks": ('"From","A census",\n\n"Date","2022-01-05",\n\narea,2010,2020\n' + LABELLED, YEARS),
    "blocks-padded": ("From,A census,\n,,\nDate,44566,\n,,\narea,2010,2020\n" + LABELLED, YEARS),
    "blocks-of-numbers": ("Station,51.5,0.4\nPeriod,1,12\n\narea,x,y\n" + LABELLED, XY),
    "units-unknown": ("day,x,y\n,Tonnen,Köpfe\n" + LABELLED, XY),
    "units-with-a-number": ("day,x,y\n,(°C),1000\n" + LABELLED, XY),
    "units-none": ("day,x,y\n,-,-\n" + LABELLED, XY),
    "units-indented": (",day,x,y\n,,Stück,Stück\n" + lines(",p,{},{}"), XY),
    "units-with-a-label": ("day,x,y\ndd.mm.,knots,oktas\n" + LABELLED, XY),
    "units-short": ("x y z\n  degC  mm\n" + lines("{} {} 7"), (*XY, "z")),
    "two-lines-of-names": (",A,A,B\n,new,old,new\n" + THREE, ("A new", "A old", "B new")),
    "footer-paragraph": (
        "n,x,y\n" + LABELLED + '_____,,\n"Since 2008:\n\nnew, wider limits"\n',
        XY,
    ),
    "footer-lone-quotes": ("n,x,y\n" + LABELLED + '\n"\nRounded to 5.\n"\n© Office, 2021\n', XY),
    "footer-numbered": ("x,y\n" + lines("{},{}") + '\nFootnotes,\n1,"Rounded"\n2,"Revised"\n', XY),
    "footer-long": ("n,x,y\n" + LABELLED + FOOTNOTES, XY),
    "footer-after-a-total": ("n,x,y\n" + LABELLED + "Total,82,58\nSource: a census, 2020,5\n", XY),
    "footer-in-spaces": ("x y\n" + SPACED + "Site closed in May 2003\n", XY),
    "remarks": ("x y\n" + lines("{} {}", 3) + "6 17 Provisional\n22 5 Moved in 2005\n", XY),
    "remarks-after-commas": ("n,x,y\n" + lines("p,{},{}", 4) + "p,22,5,unchecked\n", XY),
    "stars": ("x y\n" + lines("{}* {}#"), XY),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_table_is_found(tmp_path, name):
    content, names = PUBLISHED[name]
    (labels, rows), _ = with_warnings(read, save(tmp_path, content))
    assert (labels, [row[:2] for row in rows]) == (names, ROWS)


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("born,died\n1901,1980\n1750,1799\n30,40\n", [1901, 1980]),
        ("x,y\n1950,2010\n5,6\n7,8\n", [1950, 2010]),
        ("1950,2010\n1960,1999\n1901,1930\n", [1950, 2010]),
        ("n,x,y\na,1,2\n\nb,3,4\n\nc,5,6\n", [1, 2]),
    ],
)
def test_rows_that_only_resemble_names_stay_rows(tmp_path, content, first):
    _, rows = read(save(tmp_path, content))
    assert (len(rows), rows[0]) == (3, first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n,x,note\na,1,ok\nb,2,ok\nc,3,5,ok\n", "line 4 has 4 cell"),  # 3,5 is one number
        ("n,x\na,1\nb,2\nFlat,3,High St,7\nc,4\n", "line 4 has 4 cell"),
        ("n,x\na,1\nb,2\nc,oops\nSource: a census\n", "line 4: column 'x' holds 'oops'"),
        ("x,name\n7,1,bob\n3,2,ann\n", "line 2 has 3 cell"),
        ("x y\n1 2\n3 ---\n5 6\n", "line 3: column 'y' is empty"),
        ('x,y\n1,2\n"3,4\n5,6\n', "line 3: a quote opens"),
    ],
)
def test_a_damaged_row_is_not_taken_for_a_remark(tmp_path, content, message):
    with pytest.raises(CoresetError, match=message):
        with_warnings(read, save(tmp_path, content))


DOUBTFUL = [
    *(PUBLISHED[name][0] for name in PUBLISHED if name.startswith("footer")),
    *(PUBLISHED[name][0] for name in ("years-two", "blocks-of-numbers", "units-with-a-label")),
    "Rides, by place\nx,y\n1,2\n",
    "n,2020\na,5\nb,9\n",
    "x\n1\n5\n2\n4\n12\nSource: a census\n",
    "x;y\n1.234;2.345\n",
    'x,y\n"1,234",5\n',
    "x,y\n1,2\n3,oops\n",
]


@pytest.mark.parametrize("content", DOUBTFUL, ids=range(len(DOUBTFUL)))
def test_a_suggested_flag_works_and_settles_the_doubt(tmp_path, content):
    command = ["sketch", save(tmp_path, content), "--k", 1, "--overwrite", "-o", tmp_path / "s"]
    suggested = r"--(?:skip-\w+ \d+|decimal [.,]|(?:no-)?header|handle-invalid skip)"
    doubts = [s for s in run(*command).err.splitlines() if s.startswith(("Warning", "Error"))]
    tried = [(doubt, flag) for doubt in doubts for flag in re.findall(suggested, doubt)]
    assert tried
    for doubt, flag in tried:
        again = run(*command, *shlex.split(flag))
        is_other_guess = f"or else {flag}" in doubt  # right only for another file
        assert (again.code == 0 or is_other_guess) and doubt not in again.err, (flag, again.err)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_placeholder_is_left_out_of_the_fit_and_gets_no_label(tmp_path, kind):
    table = pd.DataFrame([*ROWS, *[[-9999, 4]] * 3], columns=XY)
    path, results = tmp_path / f"a.{kind}", tmp_path / "results"
    getattr(table, f"to_{kind}")(path, index=False)
    flag = re.search(r"--missing \S+", run("fit", path, "--k", 1).err)[0].split()

    fitted = run("fit", path, "--k", 1, "--json", "--output", results, *flag)
    assert (fitted.json["rows"], fitted.json["skipped"]) == (5, 3)
    assert "--missing" not in fitted.err
    assert run("predict", results, path, "-o", tmp_path / "out.csv", *flag).code == 0
    labelled = pd.read_csv(tmp_path / "out.csv")
    assert labelled["x"].tolist() == table["x"].tolist()
    assert labelled["prediction"].isna().tolist() == [False] * 5 + [True] * 3


@pytest.mark.parametrize("content", ["", "x,y\n", "x,y\n(0 rows)\n"])
def test_a_file_with_no_rows_is_named_but_is_a_fine_batch(tmp_path, content):
    path, store = save(tmp_path, content, "night.csv"), tmp_path / "store"
    for flags in ([], ["--columns", "x,y"]):
        assert re.search(
            r"night\.csv is empty: it has no rows", run("fit", path, "-k", 1, *flags).error
        )
    run("update", store, save(tmp_path, "n,x,y\n" + LABELLED), "--batch-id", 1, "--k", 1)
    assert run("update", store, path, "--batch-id", 2, "--json").json["rows"] == 5


def test_an_empty_parquet_file_keeps_its_columns(tmp_path):
    table, path, out = pd.DataFrame(ROWS, columns=XY), tmp_path / "a.parquet", tmp_path / "b.csv"
    run("fit", save(tmp_path, table.to_csv()), "--k", 1, "--output", tmp_path / "results")
    table.assign(id=1)[:0].to_parquet(path, index=False)
    assert run("predict", tmp_path / "results", path, "-o", out).code == 0
    assert pd.read_csv(out).columns.tolist() == [*XY, "id", "prediction", "distance"]


@pytest.mark.slow
def test_spark_reads_them_as_the_local_engine_does(spark, tmp_path):
    for name, (content, names) in PUBLISHED.items():
        if names == XY:
            save(tmp_path, content, f"in/{name}.csv")
    pd.DataFrame([[-200, 1], [2, 3]], columns=XY).to_parquet(tmp_path / "in" / "typed.parquet")
    for engine in ("local", "spark"):
        flags = "--k", 2, "--missing", -200, "--missing", 31, "--engine", engine, "--json"
        facts = run("sketch", tmp_path / "in", *flags, "-o", tmp_path / engine).json
        files = len(list((tmp_path / "in").iterdir()))
        assert (facts["added"], facts["skipped"]) == (4 * (files - 1) + 1, files)
    assert (tmp_path / "local").read_bytes() == (tmp_path / "spark").read_bytes()
