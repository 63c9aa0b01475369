"""The fixtures of the tests on buckets. Only those run where `local_store` can be imported."""

import os

import pytest


@pytest.fixture(scope="session")
def store():
    import local_store

    with local_store.started() as store:
        yield store


@pytest.fixture
def bucket(store, tmp_path, monkeypatch):
    """Returns the URL of a new bucket, and has the test run with its keys in an empty directory."""
    for name in [name for name in os.environ if name.startswith("AWS_") or "proxy" in name.lower()]:
        monkeypatch.delenv(name)
    for name, value in store.variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)
    store.proxy.reset()
    url = store.new_bucket()
    yield url
    store.empty(url)
