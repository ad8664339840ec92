"""`MultiheadAttention` with its query, key, value and output projections as separate layers."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from sim.nn.layers.projections import Opened, Source


class AnalogAttention(Opened, nn.MultiheadAttention):
    """Attention whose projections run on chips.

    The products of queries, keys and values have no fixed weights, and stay digital.
    """

    q_proj: nn.Module
    k_proj: nn.Module
    v_proj: nn.Module

    def sources(self) -> dict[str, Source]:
        size = self.embed_dim
        sources = {}
        for index, name in enumerate(("q_proj", "k_proj", "v_proj")):
            rows = slice(index * size, (index + 1) * size)
            if self._qkv_same_embed_dim:
                sources[name] = Source(self, "in_proj_weight", "in_proj_bias", rows, rows)
            else:
                sources[name] = Source(self, f"{name}_weight", "in_proj_bias", bias_rows=rows)
        return sources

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
        projected = [self.q_proj(query), self.k_proj(key), self.v_proj(value)]
        if query.is_nested:  # As `TransformerEncoder` makes it, to skip the padding.
            lengths, keys = ([len(each) for each in part.unbind()] for part in (query, key))
            key_padding_mask = torch.arange(max(keys)) >= torch.tensor(keys)[:, None]
            projected = [part.to_padded_tensor(0.0) for part in projected]
        swap = self.batch_first and query.dim() == 3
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
        mixed = mixed.transpose(0, 1) if swap else mixed
        if query.is_nested:
            kept = [each[:length] for each, length in zip(mixed, lengths, strict=True)]
            mixed = torch.nested.as_nested_tensor(kept, layout=query.layout)
        return self.out_proj(mixed), weights
