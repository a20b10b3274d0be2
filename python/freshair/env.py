"""The Gymnasium environment `freshair/Cell-v0`: the mock radio, a slot at a step."""

from __future__ import annotations

from typing import Any, TypeAlias

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import BadInput, Episode, Situation
from ._run import Changes, Path, read_config, read_summary

__all__ = ["CellEnv", "observe"]

Observation: TypeAlias = NDArray[np.float32]

_ROWS = 5
_HIGHEST = 10.0
_SEEDS = 1 << 63


def observe(situation: Situation) -> Observation:
    """The environment's observation of `situation`, so that an agent can be given to `run`.

    It is five rows, end to end, of one entry for each sensor: the measured and the model age over
    their deadlines (at most 10), `delivery`, its lower bound, and the rate.
    """
    rows = (
        situation.measured_ages / situation.measured_deadlines,
        situation.ages / situation.deadlines,
        situation.delivery,
        situation.service * situation.useful_shares,
        situation.rates,
    )
    return np.concatenate(rows).clip(0.0, _HIGHEST).astype(np.float32)


class CellEnv(gymnasium.Env[Observation, ArrayLike], gymnasium.utils.EzPickle):
    """A run on the virtual clock, whose proposals are the actions.

    The reward is minus the weighted mean measured age, in ms, of the slots that were heard since the
    last step, summed. A slot is heard some steps after it is decided, and the last step gets all that
    are left. `info` has their number as `slots`, their `misses`, and at the end the `summary`.

    `reset(seed=s)` gives the channels of `run(seed=s)`. `options={"out": folder}` writes a run folder.
    A copy, or a pickle, is a new environment with no episode.
    """

    situation: Situation
    """What the latest observation was made from."""

    def __init__(
        self,
        config: Path | None = None,
        *,
        slots: int | None = None,
        set: Changes | None = None,
        render_mode: None = None,
    ) -> None:
        gymnasium.utils.EzPickle.__init__(self, config, slots=slots, set=set)
        self.render_mode = render_mode
        self._config = read_config(config, set, {"slots": slots})
        self._config.warn()
        self._episode: Episode | None = None
        sensors = len(self._config.names)
        self.observation_space = gymnasium.spaces.Box(0.0, _HIGHEST, (_ROWS * sensors,))
        self.action_space = gymnasium.spaces.Box(0.0, 1.0, (sensors,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Ends any episode that is under way, and warms up a new one."""
        super().reset(seed=seed)
        self.close()
        options = dict(options or {})
        out = options.pop("out", None)
        if options:
            raise BadInput(f"options has {next(iter(options))!r}, and the only one is 'out'")
        seed = int(self.np_random.integers(_SEEDS)) if seed is None else seed % _SEEDS
        self._episode = Episode(self._config, seed, out)
        return self._observe(self._episode.begin(), {})

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Proposes `action` for one slot. The last step repeats the observation before it."""
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        turn, slots, misses, age_ms = self._episode.step(action)
        observation, info = self._observe(turn, {"slots": slots, "misses": misses})
        return observation, -age_ms, False, "summary" in info, info

    def close(self) -> None:
        """Ends the episode, and completes its folder if it has one."""
        episode, self._episode = self._episode, None
        if episode is not None:
            episode.close()

    def _observe(
        self, turn: Situation | str, info: dict[str, Any]
    ) -> tuple[Observation, dict[str, Any]]:
        if isinstance(turn, str):
            self.close()
            info["summary"] = read_summary(turn, [])
        else:
            self.situation = turn
        return observe(self.situation), info
