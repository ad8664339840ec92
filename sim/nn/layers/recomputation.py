"""Match a gradient checkpoint's recomputation with the forward call that it repeats.

Gradient checkpointing runs a part of a model twice, and the second run must meet the noise of the
first. Autograd numbers its nodes in order, which serves as the clock. PyTorch's own generator is
left alone, so that a model on chips draws the same dropout as the float one.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

import torch

_MOST_CALLS = 4096


def in_backward() -> bool:
    """Whether a backward pass is running on this thread."""
    return _node() is not None


@dataclass(slots=True)
class _Call[Kept]:
    mark: int
    kept: Kept
    #: Whether it came from the `forward` of a node, as under a reentrant checkpoint.
    is_in_a_node: bool
    #: The number of the next node, or of the last if it came from one.
    time: int
    #: The backward pass and the node for which it was last repeated.
    repeated_for: tuple[int, int] | None = None


class Calls[Kept]:
    """A log of recent forward calls, so that gradient checkpointing can replay one exactly.

    Each entry has a number that identifies the call (`mark`), and the state needed to repeat it.
    """

    def __init__(self) -> None:
        self._calls: deque[_Call[Kept]] = deque(maxlen=_MOST_CALLS)

    def __reduce__(self) -> tuple[Any, ...]:
        return Calls, ()  # A copy has no part in the original's graphs.

    def note(self, kept: Kept, mark: int) -> None:
        if not torch.is_inference_mode_enabled():
            autograd: Any = torch._C._autograd
            time = autograd._get_sequence_nr() - _is_in_a_node()
            self._calls.append(_Call(mark, kept, _is_in_a_node(), time))

    def around(self) -> Kept | None:
        """Return the saved state of the forward call that created the current autograd node.

        Return None if no call was logged.
        """
        return next((call.kept for call in self._likeliest_first(None)), None)

    def repeated(self, mark: int) -> Kept | None:
        """Return the saved state of the forward call that a gradient checkpoint is recomputing.

        `mark` identifies the call. Return None if no logged call matches, or if the match is
        ambiguous.
        """
        if not (calls := self._likeliest_first(mark)):
            return None
        call = calls[0]
        asker = (torch._C._current_graph_task_id(), _node()._sequence_nr())
        if call.repeated_for == asker and calls[1:] and calls[1].repeated_for is None:
            return None  # The same inputs came twice, and either may be the one.
        call.repeated_for = asker
        if _is_in_a_node():  # A checkpoint inside another runs a third time.
            self.note(call.kept, mark)
        return call.kept

    def _likeliest_first(self, mark: int | None) -> list[_Call[Kept]]:
        """List the logged forward calls that the backward pass may be repeating, likeliest first.

        Only calls with this `mark` are listed, unless it is None.
        """
        # A reentrant checkpoint's node comes before its calls, and any other node after them.
        alike = [call for call in self._calls if mark is None or call.mark == mark]
        now = _node()._sequence_nr()
        inside = [call for call in alike if call.is_in_a_node and call.time >= now]
        if inside and "Checkpoint" in type(_node()).__name__:
            return inside
        return [call for call in reversed(alike) if call.time <= now] or alike[:1]


def _node() -> Any:
    return torch._C._current_autograd_node()


def _is_in_a_node() -> bool:
    return not torch._C._is_fwd_grad_enabled()
