"""Inputs, outputs and checkpoints on S3, as moto serves it."""

import io
import json
import os

import numpy as np
import pandas as pd
import pytest

import daskcore as dc
from tests.storage.reading import whole_pass
from tests.storage.servers import NO_CREDENTIALS, s3_server
from tests.tools import assert_identical, write_zarr

VALUES = np.random.default_rng(0).normal(size=(24_000, 16))


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with s3_server() as server:
        folder = write_zarr(tmp_path_factory.mktemp("s3") / "x.zarr", VALUES, (4000, 16))
        server.system.put(folder, "bucket/x.zarr", recursive=True)
        yield server


@pytest.fixture
def s3(served, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    served.reset()
    yield served
    served.reset()
    assert not list(tmp_path.glob("s3*"))


def opened(s3, name, **options):
    return dc.open_matrix(f"s3://bucket/{name}", storage_options=s3.options, **options)


def parquet_of(values):
    file = io.BytesIO()
    frame = pd.DataFrame(values).add_prefix("c")
    frame.to_parquet(file, row_group_size=8000, use_dictionary=False)
    return file.getvalue()


def test_a_pass_fetches_what_it_needs(s3, monkeypatch):
    monkeypatch.setattr("daskcore.storage.tables.lines._TEXT_BYTES", 2**22)
    text = b"a,b\n" + b"1.23456789012345,2.34567890123456\n" * 200_000
    s3.system.pipe({"bucket/t.csv": text, "bucket/t.parquet": parquet_of(VALUES)})
    needs = {"t.csv": len(text), "t.parquet": VALUES[:, :2].nbytes, "x.zarr": VALUES.nbytes}
    for name, needed in needs.items():
        s3.reset()
        matrix = opened(s3, name, columns=[0, 1])
        assert s3.n_bytes < 200_000
        s3.reset()
        dc.summarize(matrix, dc.Uniform(5))
        assert 0.9 * needed < s3.n_bytes < 1.2 * needed
    assert len(s3.requests) == 6  # a request for each chunk, and none for the metadata


def test_listings_are_fresh_and_a_changed_file_is_refused(s3):
    s3.system.pipe("bucket/table/k=0/p.parquet", parquet_of(VALUES[:5]))
    first = opened(s3, "table")
    s3.system.pipe("bucket/table/k=1/p.parquet", parquet_of(VALUES[:5]))
    assert opened(s3, "table").shape == (10, 17)
    assert opened(s3, "table/*/*.parquet").shape == (10, 17)
    s3.system.pipe("bucket/table/k=0/p.parquet", parquet_of(VALUES[:5, ::-1]))
    with pytest.raises(dc.InputError, match="has changed since it was opened"):
        whole_pass(first)


def test_a_checkpoint_notices_a_changed_file_in_the_middle(s3):
    s3.system.pipe({f"bucket/days/{i}.parquet": parquet_of(VALUES[:5, :2]) for i in range(3)})
    dc.summarize(opened(s3, "days"), dc.Uniform(5), checkpoint="work")
    s3.system.pipe("bucket/days/1.parquet", parquet_of(VALUES[5:10, :2]))
    with pytest.raises(dc.InputError, match="rows that it has read have changed"):
        dc.summarize(opened(s3, "days"), dc.Uniform(5), checkpoint="work")


def test_a_refusal_is_no_absence(s3):
    s3.reset(lambda number, request: 403 if request.path.endswith("c/3/0") else None)
    with pytest.raises(dc.InputError, match="HTTP 403") as caught:
        whole_pass(opened(s3, "x.zarr"))
    assert "DUMMYSECRET" not in str(caught.value)


def test_a_summary_is_whole_or_refused_and_replacing_loses_none(s3):
    old, new = (dc.summarize(VALUES[:n], dc.Uniform(5)) for n in (50, 60))
    url, how = "s3://bucket/summary.zarr", {"storage_options": s3.options}

    def stopped(summary):
        def fault(number, request):
            is_marker = request.path == "/bucket/summary.zarr/zarr.json"
            return 403 if is_marker and request.method == "PUT" else None

        s3.reset(fault)
        with pytest.raises(dc.InputError, match="cannot be written"):
            dc.save(summary, url, overwrite=True, **how)
        s3.reset()

    stopped(old)
    with pytest.raises(dc.InputError, match="incomplete"):
        dc.load(url, **how)
    dc.save(old, url, **how)
    assert [path for verb, path in s3.requests if verb == "PUT"][-1].endswith(".zarr/zarr.json")
    assert_identical(dc.load(url, **how), old)
    with pytest.raises(dc.InputError, match="already exists"):
        dc.save(new, url, **how)
    stopped(new)
    assert dc.load(url, **how).n_rows in (50, 60)


def test_commands_read_and_write_at_urls(s3, cli):
    flag = ("--storage-options", json.dumps(s3.options))
    np.save("x.npy", VALUES[:100, :3])
    cli("convert", "x.npy", "s3://bucket/small.zarr", *flag)
    np.testing.assert_array_equal(whole_pass(opened(s3, "small.zarr")), VALUES[:100, :3])
    for i in range(2):
        paths = ("s3://bucket/small.zarr", f"s3://bucket/shards/{i}.zarr")
        cli("summarize", *paths, "--shard", f"{i}/2", *flag)
    cli("merge", "all.zarr", "s3://bucket/shards/*.zarr", *flag)
    cli("regress", "all.zarr", "--target", "0", "--output", "s3://bucket/fit.json", *flag)
    assert json.loads(s3.system.cat("bucket/fit.json"))["n_rows"] == 100
    refused = cli("convert", paths[0], paths[0], "--overwrite", *flag, code=2)
    assert "would overwrite" in refused.output


def test_a_job_on_two_workers_resumes_from_a_checkpoint(s3, client, small_blocks):
    client.run(lambda settings: os.environ.update(settings), NO_CREDENTIALS)
    matrix, method = opened(s3, "x.zarr", columns=[0, 1]), dc.Lewis(size=50)
    expected = dc.summarize(matrix, method)
    s3.reset(lambda number, request: 403 if request.path.endswith("c/5/0") else None)
    with pytest.raises(dc.InputError, match="HTTP 403"):
        dc.summarize(matrix, method, checkpoint="s3://bucket/checkpoint")
    s3.reset()
    assert_identical(dc.summarize(matrix, method, checkpoint="s3://bucket/checkpoint"), expected)
    s3.reset()
    assert_identical(dc.summarize(matrix, method, checkpoint="s3://bucket/checkpoint"), expected)
    assert sum("x.zarr/c/" in path for _, path in s3.requests) <= 2  # to see that it is the same
