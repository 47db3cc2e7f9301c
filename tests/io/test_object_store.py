"""Reading and writing s3:// on a server that the tests start on loopback."""

import io
import json
import threading
from urllib.parse import quote

import numpy as np
import pytest
from moto.moto_server.werkzeug_app import create_backend_app
from pyarrow import fs
from werkzeug.serving import make_server

from balclust.errors import redacted

SECRET = "hunter2/x"
# Keys in one page of a listing.
PAGE = 1000


class Store:
    """One bucket, `data`. Writes under `shut` are refused."""

    def __init__(self):
        self.app, self.requests = create_backend_app("s3"), []
        self.server = make_server("127.0.0.1", 0, self.serve, threaded=True)
        self.address, self.client = f"127.0.0.1:{self.server.port}", self.app.test_client()
        self.client.put("/data")

    def serve(self, request, respond):
        self.requests.append((request["REQUEST_METHOD"], request["PATH_INFO"]))
        if request["REQUEST_METHOD"] in ("PUT", "POST") and "/shut" in request["PATH_INFO"]:
            respond("403 Forbidden", [("Content-Type", "application/xml")])
            return [b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"]
        return self.app(request, respond)

    def url(self, key):
        query = f"scheme=http&region=us-east-1&endpoint_override={self.address}"
        return f"s3://user:{quote(SECRET, '')}@data/{quote(key)}?{query}"

    def put(self, key, data):
        self.client.put(f"/data/{quote(key)}", data=data, content_type="application/octet-stream")

    def get(self, key):
        system, path = fs.FileSystem.from_uri(self.url(key))
        return system.open_input_file(path).read()


@pytest.fixture(scope="module")
def store():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        store = Store()
        threading.Thread(target=store.server.serve_forever, daemon=True).start()
        yield store
        store.server.shutdown()


def test_reading_and_writing(store, shell):
    store.put("in 100%/p.csv", (shell.folder / "p.csv").read_bytes())
    given, parts = store.url("in 100%"), store.url("parts")
    outputs = "-o", store.url("o.csv"), "--report", store.url("r.json"), "--split-dir", parts
    ran = shell(["fit", given, "-k", "3", "-v", *outputs])
    assert ran.code == 0 and store.get("o.csv") == shell("fit p.csv -k 3").out, ran.err
    assert json.loads(store.get("r.json"))["n"] == 6
    assert "hunter2" not in ran.err + store.get("r.json").decode()
    # A rerun takes the third part away again.
    assert shell(["fit", given, "-k", "2", "--split-dir", parts]).code == 0
    assert len(shell(["fit", parts, "-k", "2"]).rows) == 6
    assert shell(["fit", given, "-k", "2", "-o", store.url("in 100%/o.csv")]).refused(
        2, "input folder"
    )


def test_a_missing_key_and_a_refused_write(store, shell):
    missing = shell(["fit", store.url("none.csv"), "-k", "2", "-v"])
    assert missing.code == 1 and "none.csv" in missing.err and "No such file" in missing.err
    # These bounds would fail with exit code 3, were the work begun.
    shut = shell(["fit", "p.csv", "-k", "2", "--max-size", "1", "-o", store.url("shut/o.csv")])
    assert shut.refused(1, "Cannot write", "shut/o.csv") and "hunter2" not in missing.err + shut.err


def test_a_listing_of_several_pages(store, shell):
    for number in range(PAGE + 5):
        store.put(f"many/_logs/{number}", b"")
    store.put("many/A.csv", b"x\n1\n2\n")
    store.put("many/z.csv", b"x\n8\n9\n")
    assert shell(["fit", store.url("many"), "-k", "2"]).column("cluster") == list("0011")


def test_an_array_is_fetched_once(store, shell):
    np.save(file := io.BytesIO(), np.arange(200_000.0).reshape(-1, 2))
    store.put("x.npy", file.getvalue())
    ran = shell(["fit", store.url("x.npy"), "-k", "2", "--memory-limit", "1M", "-o", "o.parquet"])
    assert ran.code == 0 and store.requests.count(("GET", "/data/x.npy")) <= 6


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:hunter2@b/x",
        "s3://key:a/hunter2@b/x",
        "abfs://c/x?sig=hunter2&a=1",
        "tcp://hunter2@h:1",
    ],
)
def test_no_password_is_shown(url):
    assert "hunter2" not in redacted(f"Cannot read {url}: no.") and "***" in redacted(url)
