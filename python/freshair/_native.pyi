from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, Literal, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._policy import Policy

_Array: TypeAlias = NDArray[np.float64]
_Numbers: TypeAlias = Sequence[float] | NDArray[Any]
_Path: TypeAlias = str | PathLike[str]

__all__ = [
    "VERSION",
    "BadInput",
    "Calls",
    "Config",
    "Episode",
    "Feedback",
    "Mailbox",
    "RunFailed",
    "Scheduler",
    "Situation",
    "Step",
    "end_runs",
    "has_lost_a_driver",
    "load",
    "main",
    "run",
]

VERSION: str

class BadInput(ValueError): ...

class RunFailed(RuntimeError):
    summary: dict[str, Any] | None

@final
class Situation:
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def slot(self) -> int: ...
    @property
    def places(self) -> int: ...
    @property
    def ages(self) -> _Array: ...
    @property
    def deadlines(self) -> _Array: ...
    @property
    def measured_ages(self) -> _Array: ...
    @property
    def measured_deadlines(self) -> _Array: ...
    @property
    def weights(self) -> _Array: ...
    @property
    def delivery(self) -> _Array: ...
    @property
    def rates(self) -> _Array: ...
    @property
    def useful_shares(self) -> _Array: ...
    @property
    def service(self) -> _Array: ...
    @property
    def service_matrix(self) -> _Array: ...
    @property
    def thresholds(self) -> _Array: ...
    def cell_ages(self, sensor: int) -> _Array: ...

@final
class Feedback:
    @property
    def action(self) -> _Array: ...
    @property
    def subgradient(self) -> _Array: ...
    @property
    def loss(self) -> float: ...

@final
class Step:
    @property
    def status(self) -> Literal["safe", "infeasible", "unshielded"]: ...
    @property
    def proposal(self) -> _Array: ...
    @property
    def action(self) -> _Array: ...
    @property
    def executed(self) -> _Array: ...
    @property
    def subgradient(self) -> _Array: ...
    @property
    def ages(self) -> _Array: ...
    @property
    def loss(self) -> float: ...

@final
class Scheduler:
    def __new__(
        cls,
        deadlines: _Numbers,
        weights: _Numbers | None = None,
        *,
        policy: Policy | str | None = None,
        shield: bool = True,
        step_size: Literal["anytime", "horizon"] = "anytime",
        horizon: int | None = None,
        gradient_bound: float | None = None,
        ages: _Numbers | None = None,
    ) -> Scheduler: ...
    def step(
        self,
        service: ArrayLike,
        *,
        margin: float | None = None,
        epsilon: float | None = None,
        realised: ArrayLike | None = None,
        execute: Callable[[_Array], ArrayLike] | None = None,
        costs: ArrayLike | None = None,
    ) -> Step: ...
    @property
    def ages(self) -> _Array: ...
    @property
    def queue(self) -> _Array: ...

@final
class Config:
    def __new__(cls, path: _Path | None, changes: Sequence[tuple[str, Any]]) -> Config: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    def check(self) -> str: ...
    def warn(self) -> None: ...

@final
class Calls:
    def __new__(cls, policy: Policy) -> Calls: ...
    @property
    def propose(self) -> Callable[[Situation], ArrayLike]: ...
    @property
    def learn(self) -> Callable[[Situation, Feedback], object] | None: ...

@final
class Mailbox:
    def wait(self) -> tuple[Situation, Feedback] | None: ...
    def answer(self, answer: ArrayLike) -> None: ...
    def fail(self, error: BaseException) -> bool: ...
    def close(self) -> None: ...

@final
class Episode:
    def __new__(cls, config: Config, seed: int, out: _Path | None) -> Episode: ...
    def begin(self) -> Situation | str: ...
    def step(self, action: ArrayLike) -> tuple[Situation | str, int, int, float]: ...
    def close(self) -> None: ...

def run(
    config: Config,
    policy: tuple[Calls, Callable[[Mailbox], None]] | None,
    clock: str,
    out: _Path | None,
    record: bool,
) -> tuple[str, list[str]]: ...
def load(folder: _Path) -> tuple[str, str, list[tuple[str, str, Any]]]: ...
def main(words: Sequence[str]) -> int: ...
def end_runs() -> None: ...
def has_lost_a_driver() -> bool: ...
