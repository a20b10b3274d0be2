"""Any scheduling policy, on a radio or its mock, with the deadlines on the age of data still kept.

`run` takes a policy, `check` judges a config, and `load` reads a run folder. `Scheduler` is the
algorithm with no radio. If Gymnasium is installed, importing this registers `freshair/Cell-v0`.
"""

from ._load import RunFolder, load
from ._native import VERSION, BadInput, Feedback, RunFailed, Scheduler, Situation, Step
from ._policy import Policy
from ._run import Unmet, check, run

__version__: str = VERSION
__all__ = [
    "BadInput",
    "Feedback",
    "Policy",
    "RunFailed",
    "RunFolder",
    "Scheduler",
    "Situation",
    "Step",
    "Unmet",
    "check",
    "load",
    "run",
]

try:
    import gymnasium as _gymnasium
except ImportError:
    pass
else:
    from . import env as env

    _gymnasium.register("freshair/Cell-v0", entry_point="freshair.env:CellEnv")
