"""RNN, LSTM and GRU, and their cells. Each step's products are reads, and the gates are digital."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import PackedSequence

from sim.nn.layers.projections import Opened, Source
from sim.nn.masks import Places, real_places, with_places

#: The hidden state and, for an LSTM, the cell state.
State = tuple[Tensor, ...]
#: From the products of the input and of the hidden state, and the last state, to the next.
Gates = Callable[[Tensor, Tensor, State], State]


def _lstm(of_input: Tensor, of_hidden: Tensor, state: State) -> State:
    admit, keep, fresh, emit = (of_input + of_hidden).chunk(4, dim=-1)
    cell = keep.sigmoid() * state[1] + admit.sigmoid() * fresh.tanh()
    return emit.sigmoid() * cell.tanh(), cell


def _gru(of_input: Tensor, of_hidden: Tensor, state: State) -> State:
    reset, keep, _ = (of_input + of_hidden).sigmoid().chunk(3, dim=-1)
    fresh = (of_input.chunk(3, dim=-1)[2] + reset * of_hidden.chunk(3, dim=-1)[2]).tanh()
    return (fresh + keep * (state[0] - fresh),)


def _gates(module: Any) -> Gates:
    if isinstance(module, nn.LSTM | nn.LSTMCell):
        return _lstm
    if isinstance(module, nn.GRU | nn.GRUCell):
        return _gru
    activation = torch.relu if module.nonlinearity == "relu" else torch.tanh
    return lambda of_input, of_hidden, _: (activation(of_input + of_hidden),)


def _as_state(hx: Any) -> State:
    return (hx,) if isinstance(hx, Tensor) else tuple(hx)


class _Cell(Opened, nn.RNNCellBase):
    ih: nn.Module
    hh: nn.Module

    def sources(self) -> dict[str, Source]:
        return {name: Source(self, f"weight_{name}", f"bias_{name}") for name in ("ih", "hh")}

    def forward(self, input: Tensor, hx: Any = None) -> Any:
        shape = (*input.shape[:-1], self.hidden_size)
        gates = _gates(self)
        state = (input.new_zeros(shape),) * 2 if hx is None else _as_state(hx)
        if state[0].shape != shape:
            raise RuntimeError(f"the hidden state must have shape {shape}, not {state[0].shape}")
        state = gates(self.ih(input), self.hh(state[0]), state)
        return state if gates is _lstm else state[0]


class _Recurrent(Opened, nn.RNNBase):
    def sources(self) -> dict[str, Source]:
        names = [key[len("weight_") :] for key in self._flat_weights_names if "weight_" in key]
        return {
            name: Source(
                self, f"weight_{name}", f"bias_{name}" if self.bias and "hr" not in name else None
            )
            for name in names
        }

    def forward(self, input: Any, hx: Any = None) -> Any:
        """Run the recurrent network over a sequence, with the arguments and results of `nn.RNN`.

        Every input is processed as a packed sequence, one time step after another.
        """
        is_packed = isinstance(input, PackedSequence)
        if not is_packed and input.dim() not in (2, 3):
            raise ValueError(f"a sequence has 2 or 3 axes, not {input.dim()}")
        is_alone = not is_packed and input.dim() == 2
        real = None
        if is_packed:
            data = input.data
            sizes = input.batch_sizes.tolist()
        else:
            steps = input[:, None] if is_alone else input.transpose(0, int(self.batch_first))
            data = steps.flatten(0, 1)
            sizes = [steps.shape[1]] * len(steps)
            if not (is_alone or torch.compiler.is_compiling()):
                real = real_places(input.shape[:2])
                real = real.T if real is not None and self.batch_first else real
        first = self._first_state(data, sizes[0], hx, is_alone)
        if is_packed and input.sorted_indices is not None:
            first = tuple(part[:, input.sorted_indices] for part in first)

        data, last = self._through_layers(data, sizes, first, real)
        if is_packed:
            output = PackedSequence(data, *input[1:])
            if input.unsorted_indices is not None:
                last = tuple(part[:, input.unsorted_indices] for part in last)
        elif is_alone:
            output = data
            last = tuple(part[:, 0] for part in last)
        else:
            output = data.unflatten(0, steps.shape[:2]).transpose(0, int(self.batch_first))
        return output, last if len(last) == 2 else last[0]

    def _first_state(self, data: Tensor, batch: int, hx: Any, is_alone: bool) -> State:
        widths = [self.proj_size or self.hidden_size]
        if self.mode == "LSTM":
            widths.append(self.hidden_size)
        shapes = [(self.num_layers * (1 + self.bidirectional), batch, width) for width in widths]
        if hx is None:
            return tuple(data.new_zeros(shape) for shape in shapes)
        state = tuple(part[:, None] if is_alone else part for part in _as_state(hx))
        if (given := [tuple(part.shape) for part in state]) != shapes:
            raise RuntimeError(f"the hidden state must have the shapes {shapes}, not {given}")
        return state

    def _through_layers(
        self, data: Tensor, sizes: list[int], first: State, real: Places | None
    ) -> tuple[Any, State]:
        """Run all the RNN's layers and directions, and return the outputs and the final states.

        `data` and `sizes` are a packed sequence's values and batch sizes, and `first` is the
        initial state. `real` is a steps × batch mask that is true where the input is not padding.
        """
        lasts: list[State] = []
        for layer in range(self.num_layers):
            if layer:
                data = functional.dropout(data, self.dropout, self.training)
            outputs = []
            for suffix in ("", "_reverse") if self.bidirectional else ("",):
                state = tuple(part[len(lasts)] for part in first)
                output, state = self._through_time(f"l{layer}{suffix}", data, sizes, state, real)
                outputs.append(output)
                lasts.append(state)
            data = torch.cat(outputs, dim=-1)
        return data, tuple(torch.stack(parts) for parts in zip(*lasts, strict=True))

    def _through_time(
        self, name: str, data: Tensor, sizes: list[int], state: State, real: Places | None
    ) -> tuple[Tensor, State]:
        order = -1 if name.endswith("reverse") else 1
        gates = _gates(self)
        outputs = []

        def product(kind: str, vectors: Tensor, steps: int | slice) -> Tensor:
            places = None if real is None else real[steps].ravel()
            return with_places(places, self.get_submodule(f"{kind}_{name}"), vectors)

        for step, of_input in list(enumerate(product("ih", data, slice(None)).split(sizes)))[
            ::order
        ]:
            running = tuple(part[: len(of_input)] for part in state)
            running = gates(of_input, product("hh", running[0], step), running)
            if self.proj_size:
                running = (product("hr", running[0], step), running[1])
            outputs.append(running[0])
            # A sequence that has ended, or has not begun, keeps its state.
            state = tuple(
                torch.cat([new, old[len(new) :].to(new)])
                for new, old in zip(running, state, strict=True)
            )
        return torch.cat(outputs[::order]), state


class AnalogRNN(_Recurrent, nn.RNN):
    """`nn.RNN` with its products on chips."""


class AnalogLSTM(_Recurrent, nn.LSTM):
    """`nn.LSTM` with its products on chips."""


class AnalogGRU(_Recurrent, nn.GRU):
    """`nn.GRU` with its products on chips."""


class AnalogRNNCell(_Cell, nn.RNNCell):
    """`nn.RNNCell` with its products on chips."""


class AnalogLSTMCell(_Cell, nn.LSTMCell):
    """`nn.LSTMCell` with its products on chips."""


class AnalogGRUCell(_Cell, nn.GRUCell):
    """`nn.GRUCell` with its products on chips."""
