"""The same table as many programs and people save it."""

import bz2
import gzip
import json
import lzma
import shutil
import subprocess
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import daskcore as dc
from tests.storage.reading import read


@pytest.fixture(autouse=True)
def no_notices():
    warnings.simplefilter("ignore", UserWarning)


_RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "größe": _RNG.normal(size=40).round(4),
        "count": _RNG.integers(1, 50_000, 40),
        "price": _RNG.uniform(-2e6, 2e6, 40).round(2),
    }
)
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


def grouped(delimiter, thousands, decimal, quote=""):
    def cell(value):
        return quote + f"{value:,}".translate({ord(","): thousands, ord("."): decimal}) + quote

    lines = [delimiter.join(map(cell, row)) for row in FRAME.itertuples(index=False)]
    return "\r\n".join([delimiter.join(FRAME.columns), *lines, ""])


def zstandard(data):
    return pa.compress(data, "zstd", asbytes=True)


SAME = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.strip(),
    "code page": CLEAN.encode("cp1252"),
    "excel unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "german": FRAME.to_csv(index=False, sep=";", decimal=",").encode("cp1252"),
    "german thousands": grouped(";", ".", ","),
    "french thousands": grouped(";", "\u00a0", ",").encode("cp1252"),
    "french narrow space": grouped(";", "\u202f", ","),
    "swiss": grouped(";", "'", "."),
    "quoted thousands": grouped(",", ",", ".", '"'),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "tab and decimal comma": FRAME.to_csv(index=False, sep="\t", decimal=","),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": FRAME.to_string(index=False),
    "pandas index": FRAME.to_csv(),
    "pandas index twice": FRAME.rename_axis("Unnamed: 0").reset_index().to_csv(),
    "pandas two-level index": FRAME.set_index([FRAME.index // 2, FRAME.index % 2]).to_csv(),
    "row names without a field": FRAME.rename(index="r{}".format).to_csv(index_label=False),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "padded": FRAME.to_csv(index=False, quoting=1).replace(",", ", "),
    "padded names": HEADER.replace(",", " , ") + "\n" + BODY,
    "title": "Prices, by size\n\n" + CLEAN,
    "padded title": "Prices,,\nYear,2024,\n,,\n" + CLEAN,
    "group names": "Goods,,Money\n" + CLEAN,
    "comments": "# made today\n# by hand, twice\n" + CLEAN + "# the end\n",
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n", 3).replace("\n", "\n  \n", 9) + "\n\n",
    "bare separators": CLEAN.replace("\n", "\n,,\n", 2) + ",,\n,,\n\x1a",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-", "−"),
    "currency": grouped(";", ".", ",").replace("\r", " €\r").replace("price €", "price"),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "zstd": zstandard(CLEAN.encode()),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", SAME)
def test_reads_the_same_table_with_no_options(saved, form):
    values, columns = read(saved(SAME[form]))
    assert columns == tuple(FRAME.columns)
    np.testing.assert_array_equal(values, FRAME.to_numpy())


def test_regress_gives_one_fit_for_every_locale(saved, cli):
    def fit(path):
        return json.loads(cli("regress", path, "--target", " PRICE", "--json").stdout)

    clean = fit(saved(CLEAN))
    for form in ("windows", "german", "french thousands", "pandas index"):
        assert fit(saved(SAME[form])) == clean


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_reads_what_r_writes(saved, tmp_path):
    saved(CLEAN.replace("größe", "size"))
    program = (
        "t <- read.csv('table.csv'); t$size[3] <- NA; t$count[4] <- 100000; t$big <- t$price > 0;"
        "write.csv(t, 'r1'); write.csv2(t, 'r2'); write.table(t, 'r3');"
        "write.table(t, 'r4', sep='\\t', dec=',', quote=FALSE);"
        "write.csv2(t, 'r5', row.names=FALSE)"
    )
    subprocess.run(["Rscript", "-e", program], cwd=tmp_path, check=True)
    expected = np.column_stack([FRAME, FRAME["price"] > 0])
    expected[2, 0], expected[3, 1] = np.nan, 100_000
    for number in range(1, 6):
        values, columns = read(tmp_path / f"r{number}")
        assert columns == ("size", "count", "price", "big")
        np.testing.assert_array_equal(values, expected)


def test_a_zipped_file_is_found(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/t.csv", CLEAN)
        archive.writestr("__MACOSX/export/._t.csv", "x")
    np.testing.assert_array_equal(read(tmp_path / "t.zip")[0], FRAME)


@pytest.mark.parametrize(
    ("text", "values", "columns"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]], None),
        ("1,NA\nNA,2\n3,NA\nNA,4\n", [[1, np.nan], [np.nan, 2], [3, np.nan], [np.nan, 4]], None),
        ("1.5,2\n", [[1.5, 2]], None),
        ("1,5;2,25\n3;4,5\n", [[1.5, 2.25], [3, 4.5]], None),
        ("A title\n1.5,2\n3,4\n", [[1.5, 2], [3, 4]], None),
        ("x\n1\n2.5\n", [[1], [2.5]], ("x",)),
        ("x\n1,5\n2,25\n", [[1.5], [2.25]], ("x",)),
        ("mean speed\n1\n2\n", [[1], [2]], ("mean speed",)),
        ('x\n1\n""\n2\n', [[1], [np.nan], [2]], ("x",)),
        ("a,b\n1,5\n2,25\n", [[1, 5], [2, 25]], ("a", "b")),
        ("a,b\n1.234,5\n2.345,6\n", [[1.234, 5], [2.345, 6]], ("a", "b")),
        ("a\tb\n1.234\t5\n2.345\t6\n", [[1.234, 5], [2.345, 6]], ("a", "b")),
        ("a;b\n1.234;0,5\n12;6\n", [[1234, 0.5], [12, 6]], ("a", "b")),
        ("a,b\nNA,1\n,2\n#DIV/0!,3\n", [[np.nan, 1], [np.nan, 2], [np.nan, 3]], ("a", "b")),
        ("a;b\nWAHR;1\nFALSCH;2\n", [[1, 1], [0, 2]], ("a", "b")),
        ("a,b,c\n($12.50),5%,3-\n$1,50%,4\n", [[-12.5, 0.05, -3], [1, 0.5, 4]], ("a", "b", "c")),
        ("0,1\n0.5,2.0\n1.5,3.0\n", [[0.5, 2], [1.5, 3]], ("0", "1")),
        (",0,1\n0,5,6\n1,7,8\n", [[5, 6], [7, 8]], ("0", "1")),
        (",0.1,0.9\n0,5,6\n1,7,8\n", [[5, 6], [7, 8]], ("0.1", "0.9")),
        ("A title,,\n1.5,2,3\n", [[1.5, 2, 3]], None),
        ("y,1,2\n5,6,7\n", [[5, 6, 7]], ("y", "1", "2")),
        ('"a,b",#\n1,2\n', [[1, 2]], ("a,b", "#")),
        ('"two\nlines",b\n1,2\n', [[1, 2]], ("two\nlines", "b")),
        ("Engel, 1857\na,b\n1,2\n", [[1, 2]], ("a", "b")),
    ],
)
def test_small_files(saved, text, values, columns):
    found = read(saved(text))
    np.testing.assert_array_equal(found[0], values)
    assert found[1] == columns


@pytest.mark.parametrize(
    ("text", "message", "options", "values"),
    [
        ("a;b\n1.234;5\n", "1.234 or 1234.*--decimal", {"decimal": ","}, [[1234, 5]]),
        ("a;b\n1,234;5\n", "1.234 or 1234.*--decimal", {"decimal": ","}, [[1.234, 5]]),
        ('a,b\n"1,234",5\n', "--decimal", {"decimal": "."}, [[1234, 5]]),
        ("a\tb\n1.234\t5\n12\t6\n", "--decimal", {"decimal": "."}, [[1.234, 5], [12, 6]]),
        ('a,b\n1.234,"1,5"\n', "--decimal", {"decimal": ","}, [[1234, 1.5]]),
        ("y,0.5\n5,6\n", "--header-rows 1", {"header_rows": 1}, [[5, 6]]),
        (
            ".1,.2,.4,.5,.6,.7,.8,.9\n" + "1," * 7 + "1",
            "--header-rows",
            {"header_rows": 1},
            [[1] * 8],
        ),
        ("0,1\n5,6\n", "--header-rows", {"header_rows": 0}, [[0, 1], [5, 6]]),
        ("2019,2020\n5,6\n", "--header-rows", {"header_rows": 1}, [[5, 6]]),
        ("a,b\nkg,m\n5,6\n", "both be the header", {"header_rows": 2}, [[5, 6]]),
        ("by,me\na,b\n5,6\n", "--skip-lines 1", {"skip_lines": 1}, [[5, 6]]),
        ("a,b\n1,2\nTotal,2\n", "--skip-footer", {"skip_footer": 1}, [[1, 2]]),
        ("a,b\n1,2\n3,4\nby me\n", "Line 4.*1 fields", {"skip_footer": 1}, [[1, 2], [3, 4]]),
        ("a,b\n1.5,x\n2.5,3\n", "Line 2.*'x'.*'b'", {"na_values": "x"}, [[1.5, np.nan], [2.5, 3]]),
        ("a:b\n1:2\n", "not numbers", {"delimiter": ":"}, [[1, 2]]),
    ],
)
def test_a_message_names_the_option_that_settles_it(saved, text, message, options, values):
    with pytest.raises(dc.InputError, match=message):
        read(saved(text))
    np.testing.assert_array_equal(read(saved(text), **options)[0], values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "2 fields.*decimal comma"),
        ("x,y\n1,5,2\n3,5,4\n", "2 fields.*decimal comma"),
        ("a,b,c\n1,2\n4,5,6\n7,8,9\n", "Line 2 .* has 2 fields"),
        ("a,b\n1,2\n3,4\na,b\n5,6\n7,8\n", "Line 4 .* has 'a'"),
        ("a;b\n1,5;2,5\n3,5;4.5\n", "Line 3 .* has '4.5'"),
        ("a,b\n$1,1\n$2,2\n€3,3\n", "Line 4 .* has '€3'"),
        (gzip.compress(CLEAN.encode())[:-30], "damaged or incomplete"),
        ("%%MatrixMarket matrix array real general\n1 1\n5\n".encode("utf-16"), "plain ASCII"),
        (bytes(range(8)) * 100, "no format that daskcore reads"),
        (b"\xd0\xcf\x11\xe0 old", "not a workbook that can be read"),
    ],
)
def test_faults_are_named(saved, content, message):
    with pytest.raises(dc.InputError, match=message):
        read(saved(content))


def test_an_open_quote_does_not_swallow_rows(saved):
    with pytest.raises(dc.InputError, match=r"Line 4 .* quote that is not closed"):
        read(saved('a,b\n1,x\n2,y\n3,"z\n4,w\n'), text="drop")


def test_only_a_header_is_no_rows(saved):
    with pytest.raises(dc.InputError, match="no rows"):
        dc.summarize(saved("a,b\n"), dc.Lewis())


def test_whatever_is_left_out_gets_a_notice(saved, cli):
    warnings.simplefilter("always")
    assert "Note: The first column has no name" in cli("info", saved(SAME["pandas index"])).stderr
    assert "starts at line 3" in cli("info", saved(SAME["title"])).stderr
    assert "Windows-1252" in cli("info", saved(SAME["code page"])).stderr
    assert "counts the rows" in cli("info", saved(FRAME.to_csv(header=False))).stderr
    with warnings.catch_warnings(action="error"):
        dc.open_matrix(saved(CLEAN))


@pytest.mark.parametrize(("name", "encoding"), [("цена", "cp1251"), ("価格表", "shift_jis")])
def test_other_code_pages(saved, name, encoding):
    path = saved(CLEAN.replace("größe", name).encode(encoding))
    np.testing.assert_array_equal(read(path)[0], FRAME)
    assert read(path, encoding=encoding)[1][0] == name


def test_dates_with_one_reading_become_numbers(saved):
    dates = ["1970-01-03", "1970/1/4", "5.1.1970", "1970-01-06 12:00", "1970-01-07T12:00:00+06:00"]
    path = saved("day,x\n" + "".join(f"{date},1\n" for date in [*dates, ""]))
    np.testing.assert_array_equal(read(path, dates="days")[0][:, 0], [2, 3, 4, 5.5, 6.25, np.nan])
    with pytest.raises(dc.InputError, match=r"Line 3 .* '01/02/2024'"):
        read(saved("day,x\n2024-01-01,1\n01/02/2024,1\n"), dates="days")


def test_numbers_with_units_do_not_become_dummies_unasked(saved):
    path = saved("mass,x\n" + "".join(f"{n}.5 kg,{n}\n" for n in range(20)))
    with pytest.raises(dc.InputError, match="numbers with units"):
        dc.open_matrix(path, text="dummies")


def test_limits_are_checked_first(saved, monkeypatch):
    with pytest.raises(dc.InputError, match="above the limit of 1,000,000"):
        dc.open_matrix(saved("1," * 1_100_000))
    monkeypatch.setattr("daskcore.storage.tables.records.MAX_LINE_BYTES", 2**20)
    with pytest.raises(dc.InputError, match="line longer than 1 MiB"):
        dc.open_matrix(saved("1" * 2**21))


def test_public_text_files(data):
    gastro = pd.read_csv(data / "gastro/feature_data.csv", header=None, encoding="utf-8-sig")
    values, columns = read(data / "gastro/feature_data.csv", exclude=[0, 1, 2])
    np.testing.assert_allclose(values, gastro.iloc[:, 3:].to_numpy(float), rtol=1e-14)
    assert columns is None
    with zipfile.ZipFile(data / "secom.zip") as archive:
        secom = np.loadtxt(archive.read("secom.data").splitlines())
    np.testing.assert_array_equal(read(f"{data}/secom.zip::secom.data")[0], secom)
    longley = data / "nist/Longley.dat"
    np.testing.assert_array_equal(read(longley, skip_lines=60)[0], np.loadtxt(longley, skiprows=60))


def test_a_column_that_counts_the_rows_gets_a_notice_only_where_it_is_used(saved, cli, tmp_path):
    warnings.simplefilter("always")
    path = saved("index,a,b\n" + "".join(f"{i},{i * i % 7},{i % 3}\n" for i in range(20)))
    fit = tmp_path / "fit.zarr"
    for how in (["--target", "b"], ["--formula", "b ~ ."]):
        assert cli("regress", path, *how).stderr.count("counts the rows") == 1
    like = saved(path.read_text().replace("index,a,b", "X,a,X2"))
    assert "counts the rows" in cli("regress", like, "--formula", "X2 ~ .").stderr
    assert not cli("regress", like, "--formula", "X2 ~ X + a").stderr
    path = saved(like.read_text().replace("X,a,X2", "index,a,b"))
    assert not cli("regress", path, "--formula", "b ~ a", "--save", fit).stderr
    assert not cli("predict", fit, path, tmp_path / "out.csv").stderr
    with warnings.catch_warnings(action="error"):
        dc.quantile_regression(path, "b ~ a").predict(path).compute()
