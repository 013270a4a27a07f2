"""An S3 server on loopback, with dummy keys, that counts the bytes that it sends."""

import collections
import contextlib
import logging
import os
import threading

import pytest

KEYS = {"key": "dummy", "secret": "dummy"}


class Store:
    """``system`` is somebody else's view of it, and ``sent`` has the bytes fetched by path."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.moto = DomainDispatcherApplication(create_backend_app)
        self.sent = collections.Counter()
        self.stored = {}
        self.lock = threading.Lock()
        self.server = make_server("127.0.0.1", 0, self.answer, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def answer(self, request, start):
        with self.lock:  # moto is not safe for threads.
            body = b"".join(self.moto(request, start))
            if request["REQUEST_METHOD"] == "GET":
                self.sent[request["PATH_INFO"]] += len(body)
            elif request["REQUEST_METHOD"] == "PUT":
                self.stored[request["PATH_INFO"]] = int(request.get("CONTENT_LENGTH") or 0)
        return [body]

    def fetched_over_stored(self, *words):
        """Return how many times over the objects with these words in their paths were fetched."""
        sent, stored = (
            sum(size for path, size in each.items() if all(word in path for word in words))
            for each in (self.sent, self.stored)
        )
        return sent / stored


@contextlib.contextmanager
def serving():
    """Start it, with a bucket shop. Every route to S3 leads there, in new processes as well."""
    import fsspec.config
    import s3fs

    store = Store()
    pinned = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_ENDPOINT_URL": store.url,
        "FSSPEC_S3_ENDPOINT_URL": store.url,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    thread = threading.Thread(target=store.server.serve_forever)
    thread.start()
    try:
        with pytest.MonkeyPatch.context() as patch:
            for name, value in pinned.items():
                patch.setenv(name, value)
            patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": store.url})
            store.system = s3fs.S3FileSystem(
                endpoint_url=store.url, skip_instance_cache=True, use_listings_cache=False, **KEYS
            )
            store.system.mkdirs("shop", exist_ok=True)
            yield store
    finally:
        store.server.shutdown()
        thread.join()
