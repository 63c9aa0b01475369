"""Carries the rounds of any job out on Ray. What they are is up to the native `Driver`.

A round's tasks send blocks through channels. A channel has columns, one for each task that is to
receive from it, and a *parcel* is what one sender has for one column. Each Ray object is a list of
parcels. The driver holds references to those, and the tasks' small reports.
"""

from __future__ import annotations

import itertools
import math
import os
import secrets
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

import numpy as np
import ray
from numpy.typing import NDArray

from polyroll import _polyroll
from polyroll._clean import Taken
from polyroll._sides import Messages, Paths, as_paths
from polyroll._types import AnyPath

if TYPE_CHECKING:
    from polyroll._polyroll import _Counts, _Item, _Round

Ref: TypeAlias = "ray.ObjectRef[Any]"
Parcel: TypeAlias = list[NDArray[np.uint8]]

DEFAULT_MEMORY = 2 << 30
# What a task takes besides its budget: the interpreter's objects, and Ray's.
OVERHEAD = 128 << 20
# A channel with more parcels goes by way of relays.
MOST_OBJECTS = 64 * 64
# The seconds for which a task holds an `OSError` back, so that Ray does not try again at once.
BACKOFF = 1.0
# The most seconds that Ray is given to take in a round's tasks, before they are cancelled.
INTAKE = 5.0
# Ray hands a result under 100 KiB to the driver instead of storing it. Most parcels of a large run
# are that small, so the driver would end up with much of the corpus. But an error must stay under
# the limit: once it is stored, it stands even if the next attempt succeeds.
OFF_THE_DRIVER = {"RAY_max_direct_call_object_size": "6144"}
# The label that a node gets from a launcher which can add others: Ray's own, KubeRay or Spark.
NODE_GROUP = "ray.io/node-group"


class Ending(TypedDict):
    """What a job has found and done. The native `Conclusion` describes it."""

    paths: list[str]
    parts: list[tuple[int, int]]
    channels: list[int]
    count: int
    covered: int
    items: tuple[list[str], list[_Item]] | None
    counts: _Counts | None
    taken: Taken | None
    messages: Messages


@dataclass(frozen=True)
class Job:
    """What every task is given.

    Attributes:
        arrays: The rounds whose first channel the caller is promised as a bare array of 64-bit
            numbers, each with that array's columns.
    """

    version: str
    name: str
    writes: bool
    options: dict[str, Any]
    arrays: Mapping[str, int]

    def checked(self) -> Job:
        if self.version != _polyroll.VERSION:
            raise ValueError(f"a node has polyroll {_polyroll.VERSION}, the driver {self.version}")
        return self


def perform(
    job: Job,
    name: str,
    argument: bytes,
    counts: list[int],
    bundles: list[int],
    *objects: list[Parcel],
) -> Any:  # noqa: ANN401
    """Does a task. `counts` are each input's objects, and `bundles` the parcels in an output's."""
    rest = iter(objects)
    inputs = [[parcel for it in itertools.islice(rest, count) for parcel in it] for count in counts]
    try:
        report, channels, messages = _polyroll.perform(job.checked(), name, argument, inputs)
    except OSError:
        time.sleep(BACKOFF)
        raise
    sizes = [sum(block.nbytes for parcel in it for block in parcel) for it in channels]
    results: list[Any] = [(report, messages, sizes)]
    for parcels, bundle in zip(channels, bundles, strict=True):
        results += [parcels[at : at + bundle] for at in range(0, len(parcels), bundle)]
    if name in job.arrays:
        results[1] = channels[0][0][0].view("<u8").reshape(-1, job.arrays[name])
    return tuple(results) if len(results) > 1 else results[0]


def relay(*bundles: list[Parcel]) -> tuple[object, ...]:
    """Takes some columns of some senders, and returns each column's parcels. No block is copied."""
    return None, *map(list, zip(*bundles, strict=True))


REMOTE = {task: ray.remote(task) for task in list[Any]([perform, relay])}


def _has_failed(ref: Ref) -> bool:
    """Waits for a task to end."""
    try:
        ray.get(ref)
    except ray.exceptions.RayError:
        return True
    return False


def _await_intake() -> None:
    """Waits until Ray has taken in all tasks so far, which it does in order on a thread of its own.

    Cancelling one before that can abort this process, if the task has a small object for an input.
    """
    marker = ray.remote(lambda: None).options(num_cpus=0, max_retries=0).remote()
    if not ray.wait([marker], timeout=INTAKE)[0]:
        ray.cancel(marker)
    _has_failed(marker)


@dataclass
class Channel:
    """The references of a channel.

    Attributes:
        rows: For each sender, or once they are relayed for each run of senders, those by column.
    """

    rows: list[list[Ref]]

    def parcels(self, senders: slice, column: int) -> list[Ref]:
        """Of a channel with several columns all senders are read, so no run is ever cut."""
        return [row[column] for row in self.rows[senders]]


class Run:
    """The driver's side of one job.

    Attributes:
        ending: What the job has found and done.
        channels: Those that it has left open, by number.
        messages: Its warnings and notices.
        exchanged_bytes: What its tasks have sent each other.
    """

    ending: Ending

    def __init__(
        self,
        name: str,
        sides: tuple[Paths, Paths | None],
        output: tuple[AnyPath, bool] | None,
        groups: int | None,
        remote_args: Mapping[str, Any] | None,
        options: Mapping[str, Any],
        arrays: Mapping[str, int],
    ) -> None:
        paths = as_paths(sides[0], "the input")
        against = None if sides[1] is None else as_paths(sides[1], "`against`")
        if groups is not None and not 1 <= groups <= _polyroll.Driver.MAX_PARTS:
            raise ValueError(f"groups must be from 1 to {_polyroll.Driver.MAX_PARTS}, not {groups}")
        # Ray would otherwise start a cluster here, and one on this machine alone.
        if not ray.is_initialized():
            raise ValueError("there is no cluster: call ray.init() first")
        defaults: dict[str, Any] = {"threads": 1, "seed": secrets.randbits(64)}
        options = defaults | {name: it for name, it in options.items() if it is not None}
        self._progress: Callable[[str, int, int], object] | None = options.pop("progress", None)
        if "temp_dir" in options:
            # Unlike `abspath`, this leaves ".." after a symbolic link alone.
            options["temp_dir"] = os.path.join(os.getcwd(), options["temp_dir"])
        threads = max(1, options["threads"])
        nodes = ray.nodes()  # type: ignore[no-untyped-call]
        resources = [node["Resources"] for node in nodes if node["Alive"]]
        self._nodes = [it for it in resources if it.get("CPU", 0) >= threads]
        self._may_grow = any(node.get("Labels", {}).get(NODE_GROUP) for node in nodes)
        shares = (it.get("memory", 0) * threads // it["CPU"] for it in self._nodes)
        # Half of a share, so that a task with tables besides still fits.
        fitting = (max(int(share) // 2, 32 << 20) for share in shares)
        options.setdefault("memory", min([DEFAULT_MEMORY, *fitting]))
        slots = sum(int(it["CPU"]) // threads for it in self._nodes)

        self._job = Job(_polyroll.VERSION, name, output is not None, options, arrays)
        self._remote_args: dict[str, Any] = {"num_cpus": threads, "retry_exceptions": [OSError]}
        self._remote_args |= remote_args or {}
        environment = dict(self._remote_args.get("runtime_env") or {})
        environment["env_vars"] = OFF_THE_DRIVER | environment.get("env_vars", {})
        self._remote_args["runtime_env"] = environment
        self.channels: dict[int, Channel] = {}
        self.messages: Messages = []
        self._sent: dict[int, int] = {}
        # What each task of the round at hand returns, its receipt first.
        self._running: list[list[Ref]] = []
        directory, force = output or (None, False)
        self._drive(_polyroll.Driver(self._job, paths, against, directory, force, groups, slots))
        results = self.ending["channels"]
        self.exchanged_bytes = sum(size for it, size in self._sent.items() if it not in results)
        self.messages = list(dict.fromkeys(self.ending["messages"] + self.messages))

    def _drive(self, driver: _polyroll.Driver) -> None:
        """Raises a task's own error in place of Ray's, and only once no task is running."""
        try:
            reports = None
            while orders := driver.advance(reports):
                reports = self._round(orders, driver.memory)
            self.ending = driver.ending()
        except BaseException as error:
            self._stop()
            cause: BaseException = error
            while isinstance(cause, ray.exceptions.RayTaskError):
                cause = cause.cause
            if cause is not error and isinstance(cause, OSError | ValueError | MemoryError):
                raise cause from None
            raise
        finally:
            driver.close()

    def _stop(self) -> None:
        if self._running:
            _await_intake()
        for refs in self._running:
            ray.cancel(refs[0])
        for receipt, *rest in self._running:
            # Ray prints each error that is dropped unseen.
            for ref in rest if _has_failed(receipt) else ():
                _has_failed(ref)

    def _round(self, orders: _Round, budget: int) -> list[bytes]:
        name, tasks, outputs, still_open = orders
        self.channels = {it: self.channels[it] for it in still_open}
        # With bundles and runs of the square root, a thousand by a thousand take 65,000 objects.
        fan = math.isqrt(max([len(tasks), *(columns for _, columns in outputs)]) or 1) + 1
        bundles = [fan if len(tasks) * it > MOST_OBJECTS and it > 1 else 1 for _, it in outputs]
        counts = [-(-it // bundle) for (_, it), bundle in zip(outputs, bundles, strict=True)]
        # Ray keeps workers by what their tasks need, so that should take few values.
        extra = -(-max((it[2] for it in tasks), default=0) // OVERHEAD) * OVERHEAD
        remote = self._remote(perform, 1 + sum(counts), budget + OVERHEAD + extra)
        rows = []
        for argument, inputs, _ in tasks:
            objects = [
                self.channels[channel].parcels(slice(first, end), column) if first < end else []
                for channel, first, end, column in inputs
            ]
            lengths = [len(it) for it in objects]
            refs = remote.remote(
                self._job, name, argument, lengths, bundles, *itertools.chain(*objects)
            )
            rows.append(refs if sum(counts) else [refs])
            self._running.append(rows[-1])
        receipts = self._wait(name)

        ends = list(itertools.accumulate(counts, initial=1))
        for index, ((number, columns), bundle) in enumerate(zip(outputs, bundles, strict=True)):
            own = [row[ends[index] : ends[index + 1]] for row in rows]
            self.channels[number] = Channel(own if bundle == 1 else self._relay(own, columns, fan))
            self._sent[number] = sum(it[2][index] for it in receipts) * (1 if bundle == 1 else 2)
        self._wait("relay")
        self.messages += [message for receipt in receipts for message in receipt[1]]
        return [receipt[0] for receipt in receipts]

    def _relay(self, rows: list[list[Ref]], columns: int, fan: int) -> list[list[Ref]]:
        """Takes bundles of columns by sender, and returns single columns by run of senders."""
        widths = [min(fan, columns - first) for first in range(0, columns, fan)]
        remotes = {width: self._remote(relay, 1 + width, OVERHEAD) for width in set(widths)}
        relayed: list[list[Ref]] = []
        for first in range(0, len(rows), fan):
            relayed.append([])
            for bundle, width in enumerate(widths):
                done, *refs = remotes[width].remote(
                    *(it[bundle] for it in rows[first : first + fan])
                )
                self._running.append([done, *refs])
                relayed[-1] += refs
        return relayed

    def _remote(self, task: Callable[..., Any], returns: int, memory: int) -> Any:  # noqa: ANN401
        arguments = {"memory": memory} | self._remote_args
        most = max((node.get("memory", 0) for node in self._nodes), default=memory)
        if "memory" not in self._remote_args and memory > most:
            lack = f"a task needs {memory >> 20} MiB, but no node offers over {int(most) >> 20} MiB"
            advice = "lower `memory`, or raise `groups`"
            # Ray would wait for ever for a node that has enough. It does not say which nodes an
            # autoscaler could add, so where there may be one, the caller hears why it waits.
            if not self._may_grow:
                raise MemoryError(f"{lack}: {advice}")
            warnings.warn(f"{lack}. If no larger node can be added, {advice}", stacklevel=1)
        return REMOTE[task].options(**arguments, num_returns=returns)

    def _wait(self, name: str) -> Sequence[Any]:
        """Returns what the running tasks return first, or fails as soon as one of them does."""
        left = receipts = [refs[0] for refs in self._running]
        total = len(receipts)
        while left:
            if self._progress:
                self._progress(name, total - len(left), total)
            done, left = ray.wait(left, num_returns=len(left), timeout=0.2)
            ray.get(done)
        results, self._running = ray.get(receipts), []
        if self._progress and total:
            self._progress(name, total, total)
        return results
