"""Oracles that read like the formulas, and shorthands that several test files share."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

from sim.config import load_campaign

REALISTIC = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}


def paper_d1(H, words):
    """The decoder D₁ as the paper defines it, for δ = 1. Silence is −1."""
    n = H.shape[1]
    rho = np.abs(H.T @ H - np.eye(n)).max()
    theta = math.sqrt((1 + rho) / (1 - rho)) * n
    xi = np.abs((words @ H.T) @ H)
    return np.where(xi.max(axis=1) > theta, xi.argmax(axis=1), -1)


def height_by_linear_programs(H, m):
    """The largest cⱼ, with j in a set of m free positions and |cᵢ| ≤ 1 outside it."""
    n, best = H.shape[1], 1.0
    sets = list(itertools.combinations(range(n), m))
    if any(np.linalg.matrix_rank(H[:, free], tol=1e-9) < m for free in sets):
        return math.inf  # A codeword lives on these positions alone, so the program is unbounded.
    for free in sets:
        bounds = [(None, None) if i in free else (-1, 1) for i in range(n)]
        for j in free:
            best = max(best, -linprog(-np.eye(n)[j], A_eq=H, b_eq=0 * H[:, 0], bounds=bounds).fun)
    return best


def point(experiment, **sections):
    return load_campaign({"experiment": experiment, **sections}).points[0][1]


def measure(experiment, **sections):
    """One point's row of results.csv, with no store and no report."""
    config = point(experiment, **sections)
    return config.row(config.run(0, config.units))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def save_language_model(folder, width):
    """A GPT-2 of one block whose tokens are letters, as `save_pretrained` writes it."""
    import tokenizers
    import torch
    import transformers

    letters = {letter: index for index, letter in enumerate("?abcdefghijklmnopqrstuvwxyz ")}
    spelling = tokenizers.Tokenizer(tokenizers.models.BPE(letters, [], unk_token="?"))
    transformers.PreTrainedTokenizerFast(tokenizer_object=spelling).save_pretrained(folder)
    torch.manual_seed(0)
    sizes = {"n_embd": width, "n_layer": 1, "n_head": 2, "vocab_size": len(letters)}
    config = transformers.GPT2Config(**sizes, initializer_range=0.3, bos_token_id=0, eos_token_id=0)
    transformers.GPT2LMHeadModel(config).save_pretrained(folder)


def save_image_model(folder, width):
    import transformers

    sizes = {"embedding_size": width, "hidden_sizes": [width], "depths": [1], "num_labels": 5}
    model = transformers.ResNetForImageClassification(transformers.ResNetConfig(**sizes))
    model.save_pretrained(folder)
