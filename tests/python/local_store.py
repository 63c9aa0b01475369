"""A MinIO server on loopback with made-up keys, and a proxy before it that can be made to fail.

This refuses to run where there is any network but loopback: see scripts/without-network.
`MINIO` names the server's program, which scripts/install-minio fetches.
"""

import contextlib
import http.client
import http.server
import os
import select
import socket
import struct
import subprocess
import tempfile
import threading
import time
import urllib.parse
from dataclasses import dataclass
from pathlib import Path

import boto3
import botocore.config

if [name for _, name in socket.if_nameindex()] != ["lo"]:
    raise SystemExit("there is a network: run this under scripts/without-network")

MINIO = os.environ.get("MINIO") or Path(__file__).parents[2] / "target/minio/bin/minio"
KEY, SECRET = "made-up-key", "made-up-secret-0123456789"


@dataclass
class Request:
    """One that has come to the proxy. `path` is the bucket and the key, unescaped."""

    method: str
    path: str
    query: dict[str, str]
    headers: dict[str, str]
    size: int
    answered: int = 0

    @property
    def publishes(self):
        """Whether an object appears by it."""
        return (self.method, "uploadId" in self.query) in [("PUT", False), ("POST", True)]


# What a fault can return besides an answer of its own, which is a status, headers and a body.
CUT_BEFORE, CUT_AFTER, CUT_WITHIN = "unsent", "unanswered", "half answered"


def error(status, code, more="", headers=()):
    return status, list(headers), f"<Error><Code>{code}</Code>{more}</Error>".encode()


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    upstream = None

    def log_message(self, *_):
        pass

    def finish(self):
        if self.upstream:
            self.upstream.close()
        super().finish()

    def cut(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close_connection = True

    def forward(self, body):
        self.upstream = self.upstream or http.client.HTTPConnection("127.0.0.1", self.server.port)
        self.upstream.putrequest(self.command, self.path, skip_host=True, skip_accept_encoding=True)
        for name, value in self.headers.items():
            if name.lower() != "expect":
                self.upstream.putheader(name, value)
        self.upstream.endheaders(body)
        answer = self.upstream.getresponse()
        return answer.status, answer.getheaders(), answer.read()

    def relay(self):
        proxy, url = self.server, urllib.parse.urlsplit(self.path)
        size = int(self.headers.get("content-length", 0))
        if len(body := self.rfile.read(size)) < size:
            return self.cut()
        query = dict(urllib.parse.parse_qsl(url.query, keep_blank_values=True))
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.command, urllib.parse.unquote(url.path)[1:], query, headers, size)
        with proxy.lock:
            proxy.requests.append(request)
            proxy.waiting += 1
            proxy.most_waiting = max(proxy.most_waiting, proxy.waiting)
        time.sleep(proxy.delay)
        with proxy.lock:
            proxy.waiting -= 1
            fault = proxy.fault(request)
        if fault == CUT_BEFORE:
            return self.cut()
        status, headers, data = fault if isinstance(fault, tuple) else self.forward(body)
        if fault == CUT_AFTER:
            return self.cut()
        self.send_response_only(status)
        is_head = self.command == "HEAD"
        for name, value in headers:
            if name.lower() != "transfer-encoding" and (
                is_head or name.lower() != "content-length"
            ):
                self.send_header(name, value)
        if not is_head:
            self.send_header("content-length", len(data))
        self.end_headers()
        request.answered = 0 if is_head else len(data)
        self.wfile.write(data[: request.answered // (2 if fault == CUT_WITHIN else 1)])
        return self.cut() if fault == CUT_WITHIN else None

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


class Proxy(http.server.ThreadingHTTPServer):
    """Passes requests on to a port.

    Attributes:
        delay: The seconds that are added to each request.
        fault: Is shown each request, one at a time, and may return what is to go wrong with it.
        requests: All that have come.
        most_waiting: The most that have been delayed at once.
    """

    request_queue_size = 256

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), Handler)
        self.port, self.url = port, f"http://127.0.0.1:{self.server_port}"
        self.lock, self.waiting, self.connections = threading.Lock(), 0, 0
        self.reset()

    def reset(self):
        self.delay, self.fault, self.requests, self.most_waiting = 0, lambda _: None, [], 0

    def process_request(self, *arguments):
        with self.lock:
            self.connections += 1
        super().process_request(*arguments)

    def shutdown_request(self, request):
        super().shutdown_request(request)
        with self.lock:
            self.connections -= 1

    def settle(self):
        """Waits until all that a client sent before it ended has been dealt with."""
        while select.select([self], [], [], 0.02)[0] or self.connections:
            time.sleep(0.01)

    def handle_error(self, *_):
        """Clients are killed in the middle of requests."""


@contextlib.contextmanager
def serving(server):
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


def client(endpoint):
    config = botocore.config.Config(max_pool_connections=32, s3={"addressing_style": "path"})
    keys = {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET}
    return boto3.client("s3", "us-east-1", endpoint_url=endpoint, config=config, **keys)


class Store:
    """The server, with a client of boto3 that goes around the proxy.

    Attributes:
        variables: The environment in which a job reaches the server by way of the proxy.
    """

    def __init__(self, endpoint, proxy):
        self.endpoint, self.proxy, self.s3 = endpoint, proxy, client(endpoint)
        self.variables = {
            "AWS_ENDPOINT_URL": proxy.url,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        self._buckets, self._older_uploads = 0, set()

    def new_bucket(self):
        self._buckets += 1
        self.s3.create_bucket(Bucket=(name := f"bucket-{self._buckets}"))
        self._older_uploads.update(self.unfinished_uploads(name))
        return f"s3://{name}"

    def put(self, url, data):
        bucket, key = split(url)
        self.s3.put_object(Bucket=bucket, Key=key, Body=data)

    def get(self, url):
        bucket, key = split(url)
        return self.s3.get_object(Bucket=bucket, Key=key)["Body"].read()

    def upload(self, directory, url):
        for path in (it for it in Path(directory).rglob("*") if it.is_file()):
            self.put(f"{url}/{path.relative_to(directory)}", path.read_bytes())

    def names(self, url):
        bucket, prefix = split(f"{url}/")
        pages = self.s3.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        return [it["Key"][len(prefix) :] for page in pages for it in page.get("Contents", [])]

    def tree(self, url):
        """Returns the bytes of each object under a URL, but for those of a journal."""
        names = (it for it in self.names(url) if ".polyroll-journal/" not in it)
        return {name: self.get(f"{url}/{name}") for name in names}

    def empty(self, url):
        names = [{"Key": name} for name in self.names(url)]
        for first in range(0, len(names), 1000):
            some = {"Objects": names[first : first + 1000]}
            self.s3.delete_objects(Bucket=split(url)[0], Delete=some)

    def unfinished_uploads(self, url):
        """Returns the ids of those that were begun since the last new bucket. MinIO lists all."""
        uploads = self.s3.list_multipart_uploads(Bucket=split(url)[0]).get("Uploads", [])
        return [it["UploadId"] for it in uploads if it["UploadId"] not in self._older_uploads]


def split(url):
    bucket, _, key = url.removeprefix("s3://").partition("/")
    return bucket, key


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_ready(port):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    with contextlib.suppress(OSError), contextlib.closing(connection):
        connection.request("GET", "/minio/health/cluster")
        return connection.getresponse().status == 200
    return False


@contextlib.contextmanager
def started():
    port, quiet = free_port(), {"MINIO_BROWSER": "off", "MINIO_UPDATE": "off"}
    # In memory, its flushes keep no test waiting.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as home:
        env = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET, "HOME": home, **quiet}
        arguments = [MINIO, "server", "--quiet", f"--address=127.0.0.1:{port}", f"{home}/data"]
        with subprocess.Popen(arguments, env=env, stdout=subprocess.DEVNULL) as server:
            try:
                while not is_ready(port):
                    assert server.poll() is None, "the server has ended"
                    time.sleep(0.05)
                with serving(Proxy(port)) as proxy:
                    yield Store(f"http://127.0.0.1:{port}", proxy)
            finally:
                server.kill()
