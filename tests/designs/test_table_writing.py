import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr

import daskcore as dc
from daskcore.graphs.table_writing import write_table
from daskcore.storage.tables import writers
from daskcore.storage.tables.raw import raw_columns, table_of

TABLE = pd.DataFrame(
    {
        "id": 2**60 + np.arange(6),
        "zip": ["01234", "99", "7", "8", "9", "10"],
        "x": [0.1, np.nan, -2.5, 1e-9, 3, 4],
        "note": ["=1+1", 'a,"b"', "-5", None, "é", "c"],
    }
)


def copied(source, output, **options):
    table, parts = table_of(dc.open_matrix(source, columns=["x"]))
    assert write_table(raw_columns(table, parts, **options), output) == 6
    return output


def test_parquet_keeps_every_type(tmp_path):
    days = pd.date_range("2024-01-01", periods=6, tz="Europe/Oslo")
    table = TABLE.assign(day=days, kind=pd.Categorical(list("babbab"), ["b", "a"]), items=[[1]] * 6)
    for part in range(2):
        table[3 * part : 3 * part + 3].to_parquet(tmp_path / f"in{part}.parquet", index=False)
    back = pd.read_parquet(copied(tmp_path / "in*.parquet", tmp_path / "out.parquet"))
    pd.testing.assert_frame_equal(back, pd.read_parquet(sorted(tmp_path.glob("in*"))))


def test_text_gets_types_that_lose_nothing(tmp_path):
    TABLE.to_csv(tmp_path / "in.csv", index=False)
    back = pq.read_table(copied(tmp_path / "in.csv", tmp_path / "out.parquet"))
    assert back.schema.types == [pa.int64(), pa.string(), pa.float64(), pa.string()]
    assert back["id"].to_pylist() == TABLE.id.tolist() and back["zip"][0].as_py() == "01234"
    text = pd.read_csv(copied(tmp_path / "in.csv", tmp_path / "out.csv", as_text=True), dtype=str)
    expected = pd.read_csv(tmp_path / "in.csv", dtype=str).replace("=1+1", "'=1+1")
    pd.testing.assert_frame_equal(text, expected)


def test_zarr_widens_integers_that_turn_out_to_be_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "_CHUNK_ROWS", 2)
    for part, counts in enumerate([[1, 2, 3], [4, None, 6]]):
        own = TABLE[3 * part : 3 * part + 3].assign(count=pd.array(counts, "Int64"))
        own.to_parquet(tmp_path / f"in{part}.parquet", index=False)
    group = zarr.open_group(copied(tmp_path / "in*.parquet", tmp_path / "out.zarr"), mode="r")
    np.testing.assert_array_equal(group["count"][:], [1, 2, 3, 4, np.nan, 6])
    assert group["id"][:].tolist() == TABLE.id.tolist() and group["zip"][:][0] == "01234"
    with pytest.raises(dc.InputError, match="already exists"):
        write_table(pa.table({"a": [1]}), tmp_path / "out.zarr")
    assert write_table(pa.table({"a": [1]}), tmp_path / "out.zarr", overwrite=True) == 1


def test_a_point_between_thousands_is_not_copied_as_a_decimal_point(tmp_path):
    lines = [f"{i};{i},5;{i + 1}.250" for i in range(6)]
    (tmp_path / "in.csv").write_text("\n".join(["id;x;price", *lines]))
    back = pq.read_table(copied(tmp_path / "in.csv", tmp_path / "out.parquet"))
    assert (back["id"][1].as_py(), back["price"][0].as_py()) == (1, "1.250")


def test_a_lone_missing_value_keeps_its_line(tmp_path):
    write_table(pa.table({"a": [1.5, np.nan, 2.0]}), tmp_path / "out.csv")
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "out.csv").a, [1.5, np.nan, 2])
