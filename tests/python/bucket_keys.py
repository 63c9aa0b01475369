"""Where the endpoint and the keys come from, and what is said when they are wrong."""

import http.server
import json
import os
import socket
import ssl
import subprocess
from pathlib import Path

import local_store
import pytest
from buckets import polyroll, refusal
from local_store import KEY, SECRET, error
from saved import unzstd
from test_archives import jsonl

KEYS = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]


@pytest.fixture
def source(store, bucket):
    store.put(f"{bucket}/in/a.jsonl", jsonl(1, 1))
    return f"{bucket}/in"


def is_read(source, *more):
    return len(polyroll("similar", source, "--json", *more)[0].splitlines()) == 1


@pytest.fixture
def machine(monkeypatch):
    """A stand-in for the metadata service, with the paths that it has been asked for."""
    asked = []
    keys = {"AccessKeyId": KEY, "SecretAccessKey": SECRET, "Token": ""}

    class Service(http.server.BaseHTTPRequestHandler):
        def answer(self):
            asked.append(self.path)
            role = json.dumps(keys | {"Expiration": "2999-01-01T00:00:00Z"})
            self.send_response_only(200)
            self.end_headers()
            self.wfile.write((role if self.path.endswith("/role") else "role").encode())

        do_GET = do_PUT = answer

    with local_store.serving(http.server.HTTPServer(("127.0.0.1", 0), Service)) as server:
        address = f"http://127.0.0.1:{server.server_port}/"
        monkeypatch.setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", address)
        for name in [*KEYS, "AWS_EC2_METADATA_DISABLED"]:
            monkeypatch.delenv(name)
        yield asked


def test_the_machine_is_asked_last_and_only_for_a_bucket(store, source, machine, monkeypatch):
    Path("a.jsonl").write_bytes(jsonl(1, 1))
    assert is_read("a.jsonl", "-o", "out")
    assert "--anonymous sends no key" in refusal("similar", source, "--anonymous")
    assert "denied" in refusal("similar", "a.jsonl", "--anonymous", "-o", source + "2")
    with monkeypatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "True")
        message = refusal("similar", source)
        assert "no keys are set" in message and "--anonymous" in message
    assert machine == []
    assert is_read(source) and len(machine) == 3
    monkeypatch.setenv(
        "AWS_EC2_METADATA_SERVICE_ENDPOINT", f"http://127.0.0.1:{local_store.free_port()}"
    )
    assert "the machine gives no role" in refusal("similar", source)


def test_a_public_bucket_is_read_without_keys_into_a_private_one(store, bucket, source):
    resources = [f"arn:aws:s3:::{bucket[5:]}", f"arn:aws:s3:::{bucket[5:]}/*"]
    actions = ["s3:GetObject", "s3:ListBucket"]
    rule = {"Effect": "Allow", "Principal": "*", "Action": actions, "Resource": resources}
    policy = json.dumps({"Version": "2012-10-17", "Statement": [rule]})
    store.s3.put_bucket_policy(Bucket=bucket[5:], Policy=policy)
    out = store.new_bucket()
    for _ in range(2):
        assert is_read(source, "--anonymous", "-o", out, "--resume")
    assert store.tree(out) == {"a.jsonl": jsonl(1)}
    signed = {(it.path.split("/")[0], "authorization" in it.headers) for it in store.proxy.requests}
    assert signed == {(bucket[5:], False), (out[5:], True)}


def test_profiles(store, source, monkeypatch):
    for name in [*KEYS, "AWS_ENDPOINT_URL", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", os.getcwd())
    os.mkdir(".aws")
    printed = {"Version": 1, "AccessKeyId": KEY, "SecretAccessKey": SECRET}
    Path("keys.json").write_text(json.dumps(printed))
    # It stands in for the command line.
    Path("aws").write_text(f'#!/bin/sh\n[ "$6" = role ] && cat keys.json || echo {SECRET} >&2')
    Path("aws").chmod(0o755)
    monkeypatch.setenv("PATH", f"{os.getcwd()}:{os.environ['PATH']}")
    settings = {
        "default": "",
        "profile work": "region = eu-north-1",
        "profile process": "credential_process = cat 'keys.json'",
        "profile role": "role_arn = arn",
        "profile expired": "sso_session = own",
    }
    sections = (f"[{it}]\nendpoint_url = {store.proxy.url}\n{settings[it]}\n" for it in settings)
    Path(".aws/config").write_text("".join(sections))
    keys = f"aws_access_key_id = {KEY}\naws_secret_access_key ="
    Path(".aws/credentials").write_text(f"[default]\n{keys} wrong\n[work]\n{keys} {SECRET}\n")
    assert "the secret is wrong" in refusal("similar", source)
    for profile in ["process", "role", "work"]:
        monkeypatch.setenv("AWS_PROFILE", profile)
        assert is_read(source)
    assert "/eu-north-1/" in store.proxy.requests[-1].headers["authorization"]
    for profile, cause in [("expired", "has given no keys"), ("none", "no such profile")]:
        monkeypatch.setenv("AWS_PROFILE", profile)
        said = polyroll("similar", source, status=2)
        assert cause in said[1][-1] and SECRET not in str(said)


def test_a_bucket_in_another_region_is_found(store, source):
    def moved(request):
        is_right = "/ap-south-1/" in request.headers["authorization"]
        region = [("x-amz-bucket-region", "ap-south-1")]
        return None if is_right else error(301, "PermanentRedirect", headers=region)

    store.proxy.fault = moved
    assert is_read(source, "-o", source + "2")


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("AWS_ACCESS_KEY_ID", "hush-hush", "no such access key"),
        ("AWS_SECRET_ACCESS_KEY", "hush-hush", "the secret is wrong"),
        ("AWS_SESSION_TOKEN", "hush-hush", "refuses the key"),
        ("AWS_SESSION_TOKEN", "hush\nhush", "unusual character"),
        ("AWS_SECRET_ACCESS_KEY", "", "AWS_SECRET_ACCESS_KEY is not"),
        ("AWS_ENDPOINT_URL", "http://me:hush@127.0.0.1:1", "must be of the form"),
        ("AWS_ENDPOINT_URL", "127.0.0.1:1", "must be of the form"),
        ("AWS_REGION", "no such", "is no region"),
    ],
)
def test_a_wrong_setting_is_named_and_no_secret_is(source, variable, value, cause, monkeypatch):
    monkeypatch.setenv(variable, value)
    Path("a.jsonl").write_bytes(jsonl(1))
    for words in [[source], ["a.jsonl", "-o", source + "2"]]:
        message = refusal("similar", *words)
        assert cause in message and "hush" not in message and SECRET not in message


def test_what_is_missing_or_forbidden_is_said_before_any_search(store, bucket, source):
    assert "s3://missing/a: there is no such bucket" in refusal("similar", "s3://missing/a")
    assert "s3://missing/b: there is no such" in refusal("similar", source, "-o", "s3://missing/b")
    assert f"{bucket}/i: there is no such object" in refusal("similar", f"{bucket}/i")
    assert "names no bucket" in (message := refusal("similar", "s3://me:hush@bucket/a"))
    assert "hush" not in message
    assert "no path that a file could have" in refusal("similar", f"{bucket}/in//a.jsonl")
    # The store's own message repeats the request.
    denied = error(403, "AccessDenied", f"<Message>{KEY}</Message>")
    store.proxy.fault = lambda request: denied if request.method != "GET" else None
    message = refusal("similar", f"{source}/", "-o", f"{bucket}/out")
    assert message.endswith(f"{bucket}/out: access is denied (403 AccessDenied)")
    assert not any("range" in it.headers for it in store.proxy.requests)


def test_no_secret_reaches_a_journal_or_a_page(store, bucket, source):
    said = polyroll("clean", source, "-o", "out", "--resume", "--html=page.html", "--log=log")
    files = [it for it in Path().rglob("*") if it.is_file()]
    texts = [
        it.read_bytes() if it.suffix or it.name == "log" else unzstd(it.read_bytes())
        for it in files
    ]
    assert len(files) > 5
    assert not any(
        it.encode() in text for it in (KEY, SECRET) for text in [*texts, str(said).encode()]
    )


@pytest.mark.parametrize(("listens", "cause"), [(False, "refused"), (True, "timed out")])
def test_an_endpoint_that_does_not_answer(bucket, listens, cause, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        endpoint = f"http://127.0.0.1:{silent.getsockname()[1]}"
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        message = refusal("similar", f"{bucket}/in")
    assert f"{endpoint} does not answer" in message and cause in message


def test_https_needs_a_certificate_that_is_trusted_and_never_falls_back(store, source, monkeypatch):
    new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    own = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    words = f"openssl {new} {own} -keyout key.pem -out own.pem".split()
    subprocess.run(words, check=True, capture_output=True)
    context, proxy = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), local_store.Proxy(store.proxy.port)
    context.load_cert_chain("own.pem", "key.pem")
    proxy.socket = context.wrap_socket(proxy.socket, server_side=True)
    with local_store.serving(proxy):
        monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url.replace("http", "https"))
        assert "certificate" in refusal("similar", source) and proxy.requests == []
        monkeypatch.setenv("AWS_CA_BUNDLE", "own.pem")
        assert is_read(source, "-o", source + "2")
        plain = [("location", f"{store.proxy.url}/{source[5:]}")]
        proxy.fault = lambda _: (307, plain, b"")
        polyroll("similar", source, status=2)
    assert store.proxy.requests == []
