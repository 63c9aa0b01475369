"""A Ray head and two worker nodes of one core each, which talk to nothing but each other.

Ray's defaults reach outside in four ways, and each is turned off here:

- It reports usage. Told not to, its API server still reports that it was told so.
- That server asks the metadata addresses of three clouds where it is, in either case. So it is not
  started; tasks do not need it.
- A node with a TPU asks a metadata address about it. The nodes declare that they have none.
- A node finds its own address by routing to a public name server, even when it is given loopback,
  unless it is told that the cluster is on one machine.

Besides, this refuses to run where there is any network but loopback: see scripts/without-network.
"""

import contextlib
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from typing import Any
from unittest import mock

LOOPBACK = "127.0.0.1"

if [name for _, name in socket.if_nameindex()] != ["lo"]:
    raise SystemExit("there is a network: run this under scripts/without-network")

assert "ray" not in sys.modules, "Ray reads its settings as it is imported"
os.environ.update(
    RAY_USAGE_STATS_ENABLED="0",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_enable_open_telemetry="0",
    RAY_enable_metrics_collection="0",
)

import ray  # noqa: E402
from ray._private.node import Node  # noqa: E402
from ray.cluster_utils import Cluster  # noqa: E402


def add_node(cluster: Cluster, cpus: int, store_bytes: int, **more: Any) -> Node:
    return cluster.add_node(
        num_cpus=cpus,
        node_ip_address=LOOPBACK,
        object_store_memory=store_bytes,
        resources={"TPU": 0},
        include_dashboard=False,
        **more,
    )


@contextlib.contextmanager
def started(store_bytes: int, **config: Any) -> Iterator[Cluster]:
    """Connects this process to the head, which runs no tasks. `config` is Ray's system config."""
    with tempfile.TemporaryDirectory() as home, mock.patch.dict(os.environ, RAY_TMPDIR=home):
        cluster = Cluster(enable_token_auth=False)
        try:
            with mock.patch.object(Node, "start_api_server"):
                add_node(cluster, 0, 200 << 20, _system_config=config)
            for _ in range(2):
                add_node(cluster, 1, store_bytes)
            ray.init(cluster.address, _node_ip_address=LOOPBACK, logging_level="error")
            yield cluster
        finally:
            ray.shutdown()
            cluster.shutdown()
