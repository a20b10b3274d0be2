"""Running and checking a config."""

from __future__ import annotations

import atexit
import ctypes
import json
import os
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal, TypeAlias

from . import _native
from ._native import BadInput, RunFailed
from ._policy import Policy, start_thread

Path: TypeAlias = str | os.PathLike[str]
Changes: TypeAlias = Mapping[str, Any]

RunFailed.summary = None


class Unmet(RunFailed):
    """The run was worse than its config's `[expect]` allows."""

    __module__ = "freshair"


def read_config(path: Path | None, changes: Changes | None, keys: Changes) -> _native.Config:
    """The config at `path`, with `changes` and then those of `keys` that are not None."""
    if not isinstance(path, str | os.PathLike | None):
        raise BadInput(f"config is {path!r}; give a file's path, and any policy as policy=")
    if not isinstance(changes, Mapping | None):
        raise BadInput(f'set is {changes!r}; give a dict, such as {{"frame.rates": "adaptive"}}')
    given = [(key, value) for key, value in keys.items() if value is not None]
    return _native.Config(path, [*(changes or {}).items(), *given])


def read_summary(text: str, unmet: list[str]) -> dict[str, Any]:
    """The summary in `text`, unless it tells of a failure or `unmet` is not empty."""
    summary: dict[str, Any] = json.loads(text)
    for kind, sentences in (RunFailed, summary["errors"]), (Unmet, unmet):
        if sentences:
            error = kind("\n".join(sentences))
            error.summary = summary
            raise error
    return summary


def run(
    config: Path | None = None,
    policy: Policy | str | None = None,
    *,
    slots: int | None = None,
    seed: int | None = None,
    clock: Literal["real", "virtual"] = "real",
    out: Path | None = None,
    set: Changes | None = None,
    record: bool = False,
) -> dict[str, Any]:
    """Runs the controller as `freshair run` does, and returns `summary.json` as a dict.

    Args:
        config: The config file. Without one, the built-in mock network of four sensors.
        policy: A function of a `Situation`, an object with `propose` and perhaps `learn`, or the
            name of a built-in policy. On the real clock it has a thread of its own, and each slot
            uses its newest proposal. On the virtual clock the run waits for it.
        slots: The run's length. The default is the config's; else five seconds on the mock, and
            until Ctrl-C on a radio.
        seed: Of the mock and the emulated channels. The default is the config's, else 1.
        clock: "virtual" runs the mock as fast as the host can go, and repeats with its seed.
        out: The run folder to write. Without it, none is written.
        set: Config keys to change, such as `{"sensor.arm.deadline_ms": 60}`. A dict as a
            value replaces that whole table.
        record: Whether the folder gets the received samples too.

    Raises:
        BadInput: The config, an argument or a proposal is at fault.
        RunFailed: The radio or the host is. `Unmet` if the run is worse than its `[expect]`.

    What the policy raises, and Ctrl-C, end the run and are raised once the folder is complete.
    """
    name, own = (policy, None) if isinstance(policy, str) else (None, policy)
    loaded = read_config(config, set, {"slots": slots, "seed": seed, "scheduler.policy": name})
    calls = None if own is None else _native.Calls(own)
    hosted = None if calls is None else (calls, partial(start_thread, calls))
    return read_summary(*_native.run(loaded, hosted, clock, out, record))


def check(config: Path | None = None, *, set: Changes | None = None) -> dict[str, Any]:
    """Returns what `freshair check --json` prints: `verdict`, `load`, `warnings` and the rest."""
    findings: dict[str, Any] = json.loads(read_config(config, set, {}).check())
    return findings


@atexit.register
def _leave() -> None:
    _native.end_runs()
    # The exit handlers of a driver that has crashed or hung may wait for its threads for ever.
    if _native.has_lost_a_driver():
        # This comes before them, and after Python has closed its files. It is given the exit status.
        libc = ctypes.CDLL(None)
        libc.on_exit(libc._exit, None)
