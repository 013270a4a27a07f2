"""Reading and writing URLs, on an S3 server and a web server that the tests start on loopback."""

import functools
import gzip
import http.server
import io
import socket
import sys
import threading
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gputs
from gputs import cluster
from gputs._cluster import pieces
from gputs._files import fetching
from gputs._files.remote import Remote
from tests import stores
from tests.jobs import MODEL, TABLE, check, command
from tests.oracles import assert_same

pytestmark = pytest.mark.xdist_group("stores")
SMALL = TABLE[:998]


@pytest.fixture(scope="module")
def store():
    with stores.serving() as started:
        yield started


@pytest.fixture(scope="module")
def client(store):
    with cluster.local(2) as started:
        yield started


@pytest.fixture(autouse=True)
def _nothing_lands_here(store, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    yield
    assert not [*(tmp_path / "here").iterdir()]


def put(store, path, table, **options):
    store.system.pipe_file(f"shop/{path}", table.to_parquet(index=False, **options))


def download(store, path, folder):
    for name in store.system.find(f"shop/{path}"):
        target = folder / name.removeprefix(f"shop/{path}/")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(store.system.cat_file(name))
    return folder


@pytest.mark.parametrize("suffix", ["", "/*.parquet"], ids=["folder", "glob"])
def test_a_second_read_sees_new_and_replaced_files(store, suffix):
    folder = f"fresh{len(suffix)}"
    put(store, f"{folder}/a.parquet", SMALL[:99])
    fsspec.filesystem("s3").ls(f"shop/{folder}")
    assert len(gputs.read(f"s3://shop/{folder}{suffix}")) == 1
    put(store, f"{folder}/b.parquet", SMALL[299:399])
    assert len(gputs.read(f"s3://shop/{folder}{suffix}")) == 2
    put(store, f"{folder}/a.parquet", SMALL[:299])
    assert len(gputs.read(f"s3://shop/{folder}{suffix}")) == 4


@pytest.mark.parametrize("marker", ["", "/", "/year=2023", "/year=2023/", "/year=2023_$folder$"])
def test_folder_markers_are_not_data(store, marker):
    folder = f"marked{len(marker)}"
    put(store, f"{folder}/year=2023/part-0.parquet", SMALL)
    store.system.call_s3("put_object", Bucket="shop", Key=folder + marker, Body=b"")
    for suffix in "", "/**":
        assert len(gputs.read(f"s3://shop/{folder}{suffix}")) == 10


def test_every_command_writes_to_the_store(store, tmp_path, capsys):
    put(store, "small.parquet", SMALL)
    fit = f"fit s3://shop/small.parquet --model {MODEL} --horizon 2 --out s3://shop/one[1]"
    for text in (
        fit,
        f"{fit} --overwrite --start s3://shop/one[1] --report",
        "forecast s3://shop/one[1] --data s3://shop/small.parquet --horizon 3 --out s3://shop/two",
        f"backtest s3://shop/small.parquet --model {MODEL} --horizon 2 --out s3://shop/two",
    ):
        assert command(text, capsys)[0] == 0
    assert command(fit, capsys)[0] == 2
    names = {path.name for path in download(store, "one[1]", tmp_path / "one").iterdir()}
    assert names == {"fit.gputs", "forecast.csv", "notes.csv", "params.csv", "report.html"}
    two = download(store, "two", tmp_path / "two")
    assert [len(pd.read_csv(each)) for each in sorted(two.iterdir())] == [10, 30]


@pytest.mark.parametrize("folder", ["s3://shop/saved", "memory://saved"])
def test_a_fit_is_saved_to_a_url(folder):
    fit = MODEL.fit(SMALL)
    fit.save(f"{folder}/fit.gputs")
    with pytest.raises(FileExistsError):
        fit.save(f"{folder}/fit.gputs")
    fit.save(f"{folder}/fit.gputs", overwrite=True)
    assert_same(gputs.load(folder).params, fit.params)
    with pytest.raises(ValueError, match="lacks a slash"):
        fit.save(Path(f"{folder}/other.gputs"))


def test_a_mistyped_bucket_is_not_made(store, client, source, capsys):
    with pytest.raises(ValueError, match=r"cannot write to s3://shpo/out: .*bucket does not exist"):
        cluster.fit(MODEL, source, "s3://shpo/out", client)
    with pytest.raises(FileNotFoundError, match="bucket does not exist"):
        MODEL.fit(SMALL).save("s3://shpo/fit.gputs")
    assert command(f"fit {source} --model naive --out s3://shpo/out", capsys)[0] == 2
    assert store.system.ls("") == ["shop"]


def test_a_missing_s3fs_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    with pytest.raises(ValueError, match="needs s3fs; install gputs with the extra 's3'"):
        gputs.read("s3://shop/small.parquet")


def test_storage_options_reach_the_workers_and_no_file(store, client, tmp_path, capsys):
    put(store, "options/in.parquet", TABLE)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        dead = "http://{}:{}".format(*unused.getsockname())
        once = {"retries": {"total_max_attempts": 1}}
        with pytest.raises(OSError, match="cannot read s3://shop/options: Could not connect"):
            gputs.read(
                "s3://shop/options", storage_options={"endpoint_url": dead, "config_kwargs": once}
            )
    with stores.serving() as second:  # The workers were started for the first server.
        options = stores.KEYS | {"endpoint_url": second.url, "token": "very-secret"}
        flags = " ".join(f"--storage-option {name}={value}" for name, value in options.items())
        store.sent.clear()
        status, _, _ = command(
            f"fit s3://shop/options --model {MODEL} --horizon 3 --format parquet {flags} "
            f"--out s3://shop/options/out --scheduler {client.scheduler.address}",
            capsys,
        )
        assert (status, sum(store.sent.values())) == (0, 0)
        assert len(gputs.load("s3://shop/options/out", storage_options={"s3": options})) == 400
    check(out := download(store, "options/out", tmp_path / "out"))
    assert not any(
        b"very-secret" in path.read_bytes() for path in out.rglob("*.*") if path.is_file()
    )


@pytest.mark.parametrize("kind", ["parquet", "csv", "csv.gz"])
def test_a_job_on_the_store_fetches_little_twice(store, client, tmp_path, monkeypatch, kind):
    monkeypatch.setattr("gputs._dask.parts.part_count", lambda *_: 4)
    monkeypatch.setattr(pieces, "PIECE_VALUES", 15_000)
    for month, rows in TABLE.groupby(TABLE.ds.dt.month):
        data = rows.to_parquet() if kind == "parquet" else rows.to_csv(index=False).encode()
        data = gzip.compress(data) if kind == "csv.gz" else data
        store.system.pipe_file(f"shop/in-{kind}/{month}.{kind}", data)
    store.sent.clear()
    out = f"s3://shop/out[{kind}]"
    job = cluster.fit(MODEL, f"s3://shop/in-{kind}/*.{kind}", out, client, 3)
    assert 1 <= store.fetched_over_stored(f"/in-{kind}/") < 1.2
    assert 1.9 < store.fetched_over_stored(f"[{kind}]/_job/run-", "/stage/") < 2.1
    if kind == "parquet":
        check(download(store, out.removeprefix("s3://shop/"), tmp_path / "out"))
        assert cluster.fit(MODEL, f"s3://shop/in-{kind}", out, client, 3).resumed == job.parts
        put(store, f"in-{kind}/new.{kind}", SMALL[:99].assign(unique_id="new"))
        cluster.fit(MODEL, f"s3://shop/in-{kind}/*.{kind}", out, client, start=out, overwrite=True)
        assert not store.system.exists(f"{out}/forecast.parquet")
    assert len(gputs.load(out)) == 400 + (kind == "parquet")


def test_a_web_server_that_ignores_ranges(tmp_path):
    TABLE.to_parquet(tmp_path / "a.parquet")
    TABLE.to_csv(tmp_path / "a.csv", index=False)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            for name in "a.parquet", "a.csv?raw=1":
                found = gputs.read(f"http://127.0.0.1:{server.server_port}/{name}").to_numpy()
                np.testing.assert_array_equal(found, gputs.read(tmp_path / "a.parquet").to_numpy())
        finally:
            server.shutdown()


@given(st.lists(st.tuples(st.integers(0, 300_000), st.integers(0, 100_000)), max_size=12))
def test_any_reads_give_the_files_bytes_and_fetch_each_once(reads):
    data = np.random.default_rng(0).bytes(250_000)
    times = np.zeros(len(data), int)

    def fetch(start, end):
        times[start:end] += 1
        return data[start:end]

    file = io.BufferedReader(fetching.RangeReader(fetch, len(data), fetching.Fetched()), 64)
    for start, size in reads:
        file.seek(start)
        assert file.read(size) + file.read(70) == data[start : start + size + 70]
    assert times.max() <= 1


def test_one_process_that_dies_while_it_publishes_loses_nothing(store, source, capsys, monkeypatch):
    text = f"fit {source} --model {MODEL} --horizon 1 --out s3://shop/cut --overwrite"
    assert command(text, capsys)[0] == 0
    with monkeypatch.context() as patch:
        patch.setattr(Remote, "move_to", lambda *_: sys.exit(9))
        assert command(text, capsys)[0] == 9
    with pytest.raises(ValueError, match="unfinished"):
        gputs.load("s3://shop/cut")
    assert command(f"{text} --start s3://shop/cut", capsys)[0] == 0
    names = {name.removeprefix("shop/cut/") for name in store.system.find("shop/cut")}
    assert names == {"fit.gputs", "forecast.csv", "notes.csv", "params.csv"}
