"""The steps of training, each of which has a random chip of its own.

A step is one call of the model, or of a part of it that is called directly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import distributed

from sim.nn.hardening.refusals import refuse_transforms_and_traces
from sim.nn.layers.recomputation import Calls, in_backward


@dataclass(frozen=True, eq=False)
class Step:
    """One step of hardware-aware training, with the `seed` from which its random chip is drawn."""

    seed: tuple[int, ...]


class Steps:
    """Tracks the current step of hardware-aware training, and so which random chip is in use.

    A call that gradient checkpointing repeats is given its original step.
    """

    def __init__(self, seed: int | None, first_step: int, *, reads_are_random: bool) -> None:
        self._seed = seed
        self._next_number = first_step
        self._reads_are_random = reads_are_random
        self._depth = 0
        self._has_ended = False
        self.current = Step(())

    def end(self) -> None:
        """Record that the `training` block has ended, so no call can be repeated on its chip."""
        self._has_ended = True

    def has_ended(self) -> bool:
        return self._has_ended

    def following(
        self, forward: Callable[..., Any], before_step: Callable[[], None]
    ) -> Callable[..., Any]:
        """Wrap `forward` so that each outermost call starts a training step, with a new chip."""
        calls = Calls[Step]()
        enter = torch.compiler.disable(self._enter)
        leave = torch.compiler.disable(self._leave)

        def followed(*args: Any, **kwargs: Any) -> Any:
            refuse_transforms_and_traces(args)
            enter(calls, before_step)
            try:
                return forward(*args, **kwargs)
            finally:
                leave()

        return followed

    def _enter(self, calls: Calls[Step], before_step: Callable[[], None]) -> None:
        # The mark is a random number that identifies the call. A checkpoint restores PyTorch's
        # generator, so a repeated call draws the same mark as the original.
        mark = int(torch.randint(2**62, (), device="cpu"))
        if not in_backward():
            if not self._depth:
                before_step()
                self.current = self._new_step(mark)
            calls.note(self.current, mark)
        elif not self._depth:
            self.current = calls.repeated(mark) or self._step_by_time(calls)
        self._depth += 1

    def _leave(self) -> None:
        self._depth -= 1

    def _new_step(self, mark: int) -> Step:
        is_distributed = distributed.is_available() and distributed.is_initialized()
        rank = distributed.get_rank() if is_distributed else 0
        if self._seed is None:
            return Step((rank, mark))
        self._next_number += 1
        return Step((rank, self._next_number, self._seed))

    def _step_by_time(self, calls: Calls[Step]) -> Step:
        """Find the training step of a checkpoint's recomputation from the order of autograd nodes.

        This is the fallback when the checkpoint did not restore PyTorch's random generator. It
        raises if the reads are noisy, since their noise cannot be reproduced then.
        """
        step = None if self._reads_are_random else calls.around()
        if step is None:
            raise RuntimeError(
                "inside `training`, the model was called during the backward pass, but cannot meet "
                "the noise of an earlier call again, so the gradient would be of other noise. "
                "Leave `preserve_rng_state` on in torch.utils.checkpoint"
            )
        return step
