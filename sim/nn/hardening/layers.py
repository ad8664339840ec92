"""The forward pass that replaces a float layer's own during hardware-aware training."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from sim.accelerator.settings.spec import ChipSpec
from sim.nn.hardening.reads import NoisyReads, Product
from sim.nn.hardening.refusals import refuse_late_recomputation
from sim.nn.hardening.steps import Step, Steps
from sim.nn.hardening.weights import Draw, RandomChips
from sim.nn.layers.base import as_matrices
from sim.nn.layers.convolutions import extra_padding, patches_added_up, patches_of
from sim.nn.layers.kinds import analog_kind
from sim.nn.layers.projections import Projection
from sim.nn.names import label
from sim.nn.product_watch import unwatched


class NoisyLayer:
    """Runs one floating-point layer on a simulated chip, drawn anew for each training step.

    The weight is looked up in each call, so the layer may be pruned or parametrised during
    training.
    """

    def __init__(
        self, module: Any, name: str, index: int, spec: ChipSpec, chips: RandomChips, steps: Steps
    ) -> None:
        kind: Any = analog_kind(module)
        self.name = name
        self.has_column_scales = spec.crossbar.scale == "column"
        #: The module that holds the weight, its name there, and the rows that are this layer's.
        self.weight_place: tuple[nn.Module, str, slice] = module, "weight", slice(None)
        if isinstance(module, Projection):
            source = module.source
            self.weight_place = source.owner, source.weight, source.weight_rows
        self._module = module
        self._index = index
        self._chips = chips
        self._steps = steps
        self._inputs_first = kind.has_inputs_first
        self._is_convolution = isinstance(module, nn.modules.conv._ConvNd)
        self._groups: int = module.groups if self._is_convolution else 1
        self._reads = NoisyReads(spec, chips)
        self._latest: tuple[Step, Draw] | None = None

    def forward(self, *args: Any, **kwargs: Any) -> Tensor:
        """Run the layer on the chip, with the arguments of the module's own `forward`.

        The `Conv1D` of transformers calls its input `x`.
        """
        inputs = [kwargs.pop("x")] if "x" in kwargs else []
        with unwatched():
            run = self._convolution if self._is_convolution else self._linear
            return run(*inputs, *args, **kwargs)

    def matrices(self, weight: Tensor) -> Tensor:
        """Reshape the layer's weight tensor to matrices of shape groups × inputs × outputs."""
        return as_matrices(weight, self._groups, inputs_first=self._inputs_first)

    def as_weight(self, matrices: Tensor, shape: torch.Size) -> Tensor:
        """Reshape `matrices` (groups × inputs × outputs) to the layer's own weight `shape`."""
        return (matrices if self._inputs_first else matrices.transpose(1, 2)).reshape(shape)

    def _linear(self, input: Tensor) -> Tensor:
        if input.is_nested:
            raise ValueError(f"in `training`, {label(self.name)} takes no nested tensor: pad it")
        outputs = self._vectors_multiplied(input)
        bias = self._module.bias
        return outputs if bias is None else outputs + bias.to(outputs.dtype)

    def _convolution(self, input: Tensor, output_size: list[int] | None = None) -> Tensor:
        module = self._module
        axes = len(module.kernel_size)
        images = input if input.dim() > axes + 1 else input[None]
        if module.transposed:
            patches = self._vectors_multiplied(images.movedim(1, -1))
            outputs = patches_added_up(module, patches, extra_padding(module, input, output_size))
        else:
            product = Product(
                self._convolved, self._patch_norms, self._of_patches, self._patch_vectors
            )
            outputs = self._multiplied(product, images).movedim(-1, 1)
        if (bias := module.bias) is not None:
            outputs = outputs + bias.reshape(-1, *[1] * axes).to(outputs.dtype)
        return outputs if input.dim() > axes + 1 else outputs[0]

    def _vectors_multiplied(self, vectors: Tensor) -> Tensor:
        product = Product(self._by_matrices, self._norms, self._of_vectors, lambda same: same)
        if vectors.dim() == 2:
            return self._multiplied(product, vectors)
        outputs = self._multiplied(product, vectors.reshape(-1, vectors.shape[-1]))
        return outputs.reshape(*vectors.shape[:-1], outputs.shape[-1])

    def _multiplied(self, product: Product, inputs: Tensor) -> Tensor:
        weight = self._module.weight
        step = self._steps.current
        if self._latest is None or self._latest[0] is not step:
            self._latest = step, self._draw_chip(weight.detach(), step)
        outputs = self._reads(product, inputs, weight, self._latest[1])
        refuse_late_recomputation(outputs, self._steps.has_ended)
        return outputs

    def _draw_chip(self, weight: Tensor, step: Step) -> Draw:
        matrices = self.matrices(weight).to(torch.promote_types(weight.dtype, torch.float32))
        chip = self._chips.draw(matrices, np.random.default_rng([self._index, *step.seed]))
        return chip._replace(weights=self.as_weight(chip.weights, weight.shape).to(weight.dtype))

    def _by_matrices(self, vectors: Tensor, weight: Tensor) -> Tensor:
        if not self._is_convolution:
            return vectors @ weight if self._inputs_first else functional.linear(vectors, weight)
        groups = vectors.unflatten(-1, (self._groups, -1))
        return torch.einsum("rgi,gio->rgo", groups, self.matrices(weight)).flatten(-2)

    def _of_vectors(self, vectors: Tensor, weight: Tensor, reads: Sequence[Tensor]) -> Tensor:
        return self._by_matrices(vectors[reads[0]], weight)

    def _of_patches(self, images: Tensor, weight: Tensor, reads: Sequence[Tensor]) -> Tensor:
        return self._by_matrices(self._patches(images)[tuple(reads)].flatten(1), weight)

    def _patch_vectors(self, images: Tensor) -> Tensor:
        return self._patches(images).flatten(images.dim() - 1)

    def _patches(self, images: Tensor) -> Tensor:
        module = self._module
        mode = "constant" if module.padding_mode == "zeros" else module.padding_mode
        padded = functional.pad(images, module._reversed_padding_repeated_twice, mode)
        return patches_of(module, padded)

    def _norms(self, vectors: Tensor) -> Tensor:
        norms: Tensor = torch.linalg.vector_norm(vectors.unflatten(-1, (self._groups, -1)), dim=-1)
        return norms

    def _convolved(self, images: Tensor, weight: Tensor) -> Tensor:
        outputs: Tensor = self._module._conv_forward(images, weight, None)
        return outputs.movedim(1, -1)

    def _patch_norms(self, images: Tensor) -> Tensor:
        squares = images.unflatten(1, (self._groups, -1)).square().sum(dim=2)
        window = images.new_ones(self._groups, 1, *self._module.kernel_size)
        return self._convolved(squares, window).clamp_(min=0).sqrt_()
