"""A model from Hugging Face, with samples to try it on."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from crossbar import SettingError, Settings
from sim.files.source import LARGEST_TEXT_BYTES
from sim.files.text import decode, read_bytes

_MOST_CALIBRATION_SAMPLES = 256
_SIDE = 224


class PretrainedConfig(Settings):
    """Settings of a pretrained model that Hugging Face's transformers library can load.

    None of the model repository's own code is run.
    """

    name: str = Field(min_length=1)
    """Its name on huggingface.co, or the full path of a folder that `save_pretrained` wrote."""
    test_samples: int = Field(default=8, ge=1, le=10**5)
    """Number of windows of text, or of crops of photographs, to test on."""
    tokens: int = Field(default=128, ge=2, le=10**6)
    """Number of tokens in a window of text, with the tokenizer's special ones, such as [CLS]."""

    def model(self) -> Any:
        try:
            import transformers
        except ImportError as error:
            problem = 'needs transformers. In a clone: pip install ".[pretrained]"'
            raise SettingError("name", problem) from error
        transformers.logging.disable_progress_bar()
        try:
            config = transformers.AutoConfig.from_pretrained(self.name, trust_remote_code=False)
            kind = getattr(transformers, (config.architectures or ["AutoModel"])[0])
            return kind.from_pretrained(self.name, trust_remote_code=False).float().eval()
        except (OSError, ValueError, AttributeError, ImportError) as error:
            raise SettingError("name", f"cannot be loaded: {error}") from error

    def samples(self, model: Any, text_file: str | None) -> tuple[NDArray[Any], NDArray[Any]]:
        """The calibration samples and the test samples, of text or of images as the model takes."""
        if model.main_input_name == "input_ids":
            return self._windows(_text(Path(text_file)) if text_file else _python_manual())
        if model.main_input_name != "pixel_values" or text_file:
            raise SettingError("name", f"takes {model.main_input_name}: give those in `data`")
        self.refuse_unused("for a model of images", "tokens")
        rng = np.random.default_rng(0)
        return self._crops(_MOST_CALIBRATION_SAMPLES // 2, rng), self._crops(self.test_samples, rng)

    def _windows(self, text: str) -> tuple[NDArray[Any], NDArray[Any]]:
        """Tokenise `text` into distinct fixed-length windows; return (calibration, test) arrays."""
        from transformers import AutoTokenizer

        tokenizer = AutoTokenizer.from_pretrained(self.name, trust_remote_code=False)
        before, after = _special_tokens(tokenizer)
        if (length := self.tokens - len(before) - len(after)) < 1:
            raise SettingError(
                "tokens", f"must be above {self.tokens - length}, the number of special tokens"
            )
        tokens = np.array(tokenizer(text, add_special_tokens=False, verbose=False)["input_ids"])
        windows = tokens[: len(tokens) // length * length].reshape(-1, length)
        windows = np.random.default_rng(0).permutation(np.unique(windows, axis=0))
        starts = np.tile(before, (len(windows), 1))
        ends = np.tile(after, (len(windows), 1))
        windows = np.hstack([starts, windows, ends])
        if len(windows) <= self.test_samples:
            raise SettingError(
                "test_samples",
                f"the text has {len(windows)} windows of {self.tokens} tokens, and calibration "
                "needs some too",
            )
        test, rest = np.split(windows.astype(np.int64), [self.test_samples])
        return rest[:_MOST_CALIBRATION_SAMPLES], test

    def _crops(self, count: int, rng: np.random.Generator) -> NDArray[Any]:
        """Random crops of scikit-learn's two photographs, normalised as for ImageNet."""
        from PIL import Image
        from sklearn.datasets import load_sample_images

        photographs = load_sample_images().images
        crops = []
        for index in range(count):
            height, width, _ = (photograph := photographs[index % len(photographs)]).shape
            side = int(rng.integers(height // 3, height))
            top = rng.integers(height - side)
            left = rng.integers(width - side)
            crop = Image.fromarray(photograph[top : top + side, left : left + side])
            crops.append(np.asarray(crop.resize((_SIDE, _SIDE)), dtype=np.float32) / 255)
        scaled = (np.array(crops) - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)
        return np.ascontiguousarray(scaled.transpose(0, 3, 1, 2), dtype=np.float32)


def _special_tokens(tokenizer: Any) -> tuple[list[int], list[int]]:
    """The tokens that the tokenizer puts before a text, and those that it puts after it."""
    encoded = tokenizer("a", return_special_tokens_mask=True)
    tokens = encoded["input_ids"]
    is_special = encoded["special_tokens_mask"]
    of_text = [place for place, special in enumerate(is_special) if not special] or [len(tokens)]
    return tokens[: of_text[0]], tokens[of_text[-1] + 1 :]


def _text(path: Path) -> str:
    return decode(read_bytes(path, LARGEST_TEXT_BYTES), path, fallback="cp1252")


def _python_manual() -> str:
    """English prose that every Python has: the topics of `help()`, without their layout."""
    from pydoc_data.topics import topics

    paragraphs = (part for topic in topics.values() for part in topic.split("\n\n"))
    prose = (" ".join(part.split()) for part in paragraphs if part[:1].isalpha())
    return "\n".join(dict.fromkeys(part for part in prose if part.endswith(".")))
