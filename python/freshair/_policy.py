"""What a policy is, and the thread that it has on the real clock."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from ._native import Calls, Mailbox, Situation


class Proposer(Protocol):
    """A policy as an object. It may also have `learn(situation, feedback)`."""

    def propose(self, situation: Situation, /) -> ArrayLike:
        """Returns one share of the slot for each sensor."""


Policy: TypeAlias = Callable[[Situation], ArrayLike] | Proposer
"""Returns one share of the slot for each sensor. Shares are projected onto the simplex."""


def start_thread(calls: Calls, mailbox: Mailbox) -> None:
    """Answers `mailbox` until its run ends."""
    threading.Thread(target=_answer, args=(calls, mailbox), name="policy", daemon=True).start()


def _answer(calls: Calls, mailbox: Mailbox) -> None:
    # This loop is in Python because a policy may still be busy when the interpreter exits, and that
    # ends its thread in a way that Rust's frames do not survive.
    try:
        while letter := mailbox.wait():
            situation, feedback = letter
            mailbox.answer(calls.propose(situation))
            if calls.learn is not None:
                calls.learn(situation, feedback)
    except BaseException as error:
        if not mailbox.fail(error):
            raise
    finally:
        mailbox.close()
