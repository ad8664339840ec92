"""Layers whose products run on chips. They are for inference: no gradient passes through them."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

import ecc
from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.scoring import scored_read
from sim.coding import outcomes

#: Builds the chip for one group of a layer, from its index and its weights as inputs × outputs.
ChipFactory = Callable[[int, Floats], Accelerator]


def _as_array(tensor: Tensor) -> Floats:
    precision = torch.float64 if tensor.dtype == torch.float64 else torch.float32
    return tensor.detach().to("cpu", precision).numpy()


class AnalogLayer(nn.Module):
    """One chip for each group of outputs. The bias is added digitally."""

    weight: Tensor
    bias: Tensor | None

    def __init__(
        self, weight: Tensor, bias: Tensor | None, groups: int, build: ChipFactory
    ) -> None:
        super().__init__()
        # Parameters still, because models look at them for their type and their device.
        self.weight = nn.Parameter(weight.detach(), requires_grad=False)
        self.bias = None if bias is None else nn.Parameter(bias.detach(), requires_grad=False)
        self.chips = [build(group, _as_array(m)) for group, m in enumerate(self._matrices(groups))]
        #: What the decoders have said since the last `report(..., reset=True)`.
        self.counts: Counter[str] = Counter()
        self.corrects, self.scores, self.is_digital = True, False, False
        #: If set, it is shown each group's inputs.
        self.listener: Callable[[int, Floats], None] | None = None

    def multiply(self, vectors: Tensor) -> Tensor:
        """(..., inputs) → (..., outputs), where each group takes its own slice of the inputs."""
        rows = sum(chip.shape[0] for chip in self.chips)
        if vectors.shape[-1] != rows:
            raise ValueError(f"the layer takes {rows} inputs, not {vectors.shape[-1]}")
        parts = vectors.reshape(-1, rows).tensor_split(len(self.chips), dim=1)
        products = []
        for group, (chip, part) in enumerate(zip(self.chips, parts, strict=True)):
            if self.listener:
                self.listener(group, _as_array(part))
            if self.is_digital:
                products.append(part @ self._matrices(len(self.chips))[group])
            else:
                products.append(torch.from_numpy(self._read(chip, _as_array(part))).to(vectors))
        outputs = products[0] if len(products) == 1 else torch.cat(products, dim=1)
        outputs = outputs.reshape(*vectors.shape[:-1], len(self.weight))
        return outputs if self.bias is None else outputs + self.bias

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *rest: Any, **options: Any
    ) -> None:
        weight = state_dict.get(prefix + "weight", self.weight)
        if not torch.equal(weight.to(self.weight), self.weight):
            raise ValueError(
                f"{prefix}weight is programmed on chips: load the float model, then convert it"
            )
        super()._load_from_state_dict(state_dict, prefix, *rest, **options)

    def extra_repr(self) -> str:
        tiles = sum(len(chip.tiles) for chip in self.chips)
        return f"weight={tuple(self.weight.shape)}, tiles={tiles}"

    def _matrices(self, groups: int) -> Tensor:
        return self.weight.reshape(groups, len(self.weight) // groups, -1).transpose(1, 2)

    def _read(self, chip: Accelerator, inputs: Floats) -> Floats:
        if self.scores:
            scored = scored_read(chip, inputs)
            self.counts.update(outcomes.count(scored.judgements))
            readout = scored.readout
            values = readout.values if self.corrects else scored.uncorrected
        else:
            readout = chip.read(inputs, correct=self.corrects)
            values = readout.values
        self.counts.update(
            words=readout.verdicts.size,
            words_named=int((readout.verdicts >= 0).sum()),
            words_flagged=int((readout.verdicts == ecc.FLAGGED).sum()),
            words_clipped=int(readout.clipped.sum()),
            inputs_clipped=int(readout.inputs_clipped.sum()),
        )
        return values


class AnalogLinear(AnalogLayer):
    def __init__(self, weight: Tensor, bias: Tensor | None, build: ChipFactory) -> None:
        super().__init__(weight, bias, 1, build)
        self.out_features, self.in_features = weight.shape

    def forward(self, input: Tensor) -> Tensor:
        return self.multiply(input)


class AnalogConv(AnalogLayer):
    """A `Conv1d` or a `Conv2d`. Each patch of the input is one read."""

    def __init__(self, source: nn.Conv1d | nn.Conv2d, build: ChipFactory) -> None:
        super().__init__(source.weight, source.bias, source.groups, build)
        self.in_channels, self.out_channels = source.in_channels, source.out_channels
        self.kernel_size, self.stride = source.kernel_size, source.stride
        self.dilation, self.groups, self.padding = source.dilation, source.groups, source.padding
        self._pads = source._reversed_padding_repeated_twice  # It has "same" worked out.
        self._pad_mode = "constant" if source.padding_mode == "zeros" else source.padding_mode

    def forward(self, input: Tensor) -> Tensor:
        axes = len(self.kernel_size)
        leading = input.shape[: -axes - 1]
        patches = functional.pad(
            input.reshape(-1, *input.shape[-axes - 1 :]), self._pads, self._pad_mode
        )
        for axis, (size, stride, dilation) in enumerate(
            zip(self.kernel_size, self.stride, self.dilation, strict=True)
        ):
            patches = patches.unfold(2 + axis, dilation * (size - 1) + 1, stride)[..., ::dilation]
        # batch × channels × places × kernel → batch × places × (channels and kernel)
        vectors = patches.movedim(1, 1 + axes).flatten(1 + axes)
        outputs = self.multiply(vectors).movedim(-1, 1).contiguous()
        return outputs.reshape(*leading, *outputs.shape[1:])


class AnalogAttention(nn.Module):
    """`MultiheadAttention` with its four projections as layers of their own.

    The original multiplies by their weights directly, so replacing its children would do nothing.
    The products of queries, keys and values have no fixed weights, and stay digital.
    """

    # PyTorch's transformer layers look at these before they take a fused path of their own.
    in_proj_weight = in_proj_bias = None
    _qkv_same_embed_dim = False

    def __init__(self, source: nn.MultiheadAttention) -> None:
        super().__init__()
        self.embed_dim, self.num_heads = source.embed_dim, source.num_heads
        self.batch_first, self.dropout = source.batch_first, source.dropout
        self.bias_k, self.bias_v, self.add_zero_attn = (
            source.bias_k,
            source.bias_v,
            source.add_zero_attn,
        )
        packed = source.in_proj_weight
        separate = (source.q_proj_weight, source.k_proj_weight, source.v_proj_weight)
        weights = separate if packed is None else packed.chunk(3)
        biases = (None,) * 3 if source.in_proj_bias is None else source.in_proj_bias.chunk(3)
        self.q_proj, self.k_proj, self.v_proj = map(_linear, weights, biases)
        self.out_proj = _linear(source.out_proj.weight, source.out_proj.bias)
        self.train(source.training)

    def forward(
        self,
        query: Tensor,
        key: Tensor,
        value: Tensor,
        key_padding_mask: Tensor | None = None,
        need_weights: bool = True,
        attn_mask: Tensor | None = None,
        average_attn_weights: bool = True,
        is_causal: bool = False,
    ) -> tuple[Tensor, Tensor | None]:
        swap = self.batch_first and query.dim() == 3
        projected = [self.q_proj(query), self.k_proj(key), self.v_proj(value)]
        q, k, v = (part.transpose(0, 1) if swap else part for part in projected)
        # With identities for its projections, PyTorch's own function serves every kind of mask.
        identity = torch.eye(self.embed_dim).to(q)
        options: dict[str, Any] = {f"{name}_proj_weight": identity for name in "qkv"}
        mixed, weights = functional.multi_head_attention_forward(
            q,
            k,
            v,
            embed_dim_to_check=self.embed_dim,
            num_heads=self.num_heads,
            in_proj_weight=None,
            in_proj_bias=None,
            bias_k=self.bias_k,
            bias_v=self.bias_v,
            add_zero_attn=self.add_zero_attn,
            dropout_p=self.dropout,
            out_proj_weight=identity,
            out_proj_bias=None,
            training=self.training,
            key_padding_mask=key_padding_mask,
            need_weights=need_weights,
            attn_mask=attn_mask,
            use_separate_proj_weight=True,
            average_attn_weights=average_attn_weights,
            is_causal=is_causal,
            **options,
        )
        return self.out_proj(mixed.transpose(0, 1) if swap else mixed), weights


def _linear(weight: Tensor, bias: Tensor | None) -> nn.Linear:
    layer = nn.Linear(weight.shape[1], weight.shape[0], bias=bias is not None, device="meta")
    layer.weight = nn.Parameter(weight.detach())
    if bias is not None:
        layer.bias = nn.Parameter(bias.detach())
    return layer
