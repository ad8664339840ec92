"""Attention masks for padded samples: from the data file, or else made from the padding token."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar import SettingError
from sim.experiments.network.metrics import IGNORED

Mask = NDArray[np.bool_]


def checked_mask(given: NDArray[Any], samples: NDArray[Any], name: str) -> Mask:
    """A file's array as a boolean mask, which is true at the positions that are not padding."""
    if given.shape != samples.shape[:2] or not np.isin(given, (0, 1)).all():
        raise ValueError(
            f"`{name}` must have the shape {samples.shape[:2]}, with 1 at each real place and 0 at "
            f"the padding, but has the shape {given.shape} and values up to {given.max():g}"
        )
    if not given.any(axis=1).all():
        raise ValueError(f"`{name}` leaves a sample with no real place")
    return np.asarray(given == 1)


def masks_for(
    model: Any, samples: list[NDArray[Any]], given: list[Mask | None], labels: NDArray[Any] | None
) -> list[Mask | None]:
    """Return the padding masks of the calibration samples and of the test samples.

    `samples` holds those two sets, and `given` their masks from the data file, or None. A missing
    mask is derived from the padding token, or stays None if there is no padding.
    """
    from sim.nn.batches import mask_name

    if mask_name(model) is None:
        if any(mask is not None for mask in given):
            problem = "holds a mask, but the model takes none. To do without it, set this to null"
            raise SettingError("mask", problem)
        return given
    token = _padding_token(model, samples, given)
    if token is None and given[1] is None and _is_padded(samples[1], labels):
        raise SettingError(
            "mask",
            "is needed: the inputs look padded, and the model names no `pad_token_id`. Put an "
            "`attention_mask` into the file, or set this to null",
        )
    if token is None and given[0] is None and given[1] is not None and not given[1].all():
        raise SettingError("calibration_mask", "is needed too, since the padding has no one token")
    return [
        _mask_from_token(model, ids, token) if mask is None else mask
        for ids, mask in zip(samples, given, strict=True)
    ]


def padded_on_the_right(mask: Mask | None, *arrays: Any) -> list[Any]:
    """Return `[mask, *arrays]` with each sample's padding moved to the end of the sample.

    A causal language model then gives the same outputs as for the unpadded text, even if it takes
    no position ids.
    """
    if mask is None:
        return [mask, *arrays]
    order = np.argsort(~mask, axis=1, kind="stable")
    fits = [array is not None and array.shape == mask.shape for array in (mask, *arrays)]
    pairs = zip((mask, *arrays), fits, strict=True)
    return [np.take_along_axis(array, order, axis=1) if fit else array for array, fit in pairs]


def model_arguments(model: Any, samples: Any, mask: Any) -> dict[str, Any]:
    """The keyword arguments that pass one batch and its mask to the model."""
    from sim.nn.batches import mask_name, signature_of

    name = mask_name(model) or ""
    parameters = signature_of(model)
    keywords = {next(iter(parameters)): samples, name: ~mask if "pad" in name else mask.long()}
    # A causal language model counts positions from the first token that is not padding.
    if (
        "position_ids" in parameters
        and getattr(model, "can_generate", bool)()
        and not mask[:, 0].all()
    ):
        keywords["position_ids"] = (mask.cumsum(dim=1) - 1).clamp(min=0)
    return keywords


def _padding_token(model: Any, samples: list[NDArray[Any]], given: list[Mask | None]) -> int | None:
    """Return the padding token's id, inferred from a given mask or the model's config, or None."""
    if samples[0].dtype.kind != "i" or samples[0].ndim != 2:
        return None
    for ids, mask in zip(samples, given, strict=True):
        if mask is not None and not mask.all():
            return int(covered[0]) if len(covered := np.unique(ids[~mask])) == 1 else None
    token: int | None = getattr(_config_of(model), "pad_token_id", None)
    return token


def _config_of(model: Any) -> Any:
    """Return the config with a `pad_token_id`, from the model or a submodule, or else the model."""
    configs = (getattr(module, "config", module) for module in model.modules())
    return next(
        (config for config in configs if getattr(config, "pad_token_id", None) is not None), model
    )


def _mask_from_token(model: Any, ids: NDArray[Any], token: int | None) -> Mask | None:
    if token is None or not (is_token := ids == token).any():
        return None
    # Padding lies at the ends. A token that also begins or ends a text must come twice to show it.
    padding = np.cumprod(is_token, axis=1) | np.cumprod(is_token[:, ::-1], axis=1)[:, ::-1]
    config = _config_of(model)
    has_other_uses = any(
        token in np.ravel(getattr(config, f"{end}_token_id", -1)) for end in ("bos", "eos")
    )
    if not (padding[:, 1:] & padding[:, :-1] if has_other_uses else padding).any():
        return None
    return checked_mask(1 - padding, ids, "the mask that `pad_token_id` gives")


def _is_padded(ids: NDArray[Any], labels: NDArray[Any] | None) -> bool:
    """Guess whether token sequences are padded on the left, from their ids and labels.

    True if several samples start with the same token twice, and the labels there are ignored.
    """
    if labels is None or labels.shape != ids.shape or ids.ndim != 2 or ids.shape[1] < 2:
        return False
    starts = ids[(labels[:, :2] == IGNORED).all(axis=1) & (ids[:, 0] == ids[:, 1]), 0]
    return len(starts) > 1 and len({*starts.tolist()}) == 1
