"""Messages to the user that also carry the config changes they recommend, as data."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

#: New values for some keys of a config, by dotted key, to be set together.
Changes = dict[str, Any]


class Passage(NamedTuple):
    """One part of an advice message: its text, and any config changes that it recommends.

    A report keeps or drops a passage as a whole.
    """

    text: str
    #: The changes that the text recommends, one for each alternative. A statement has none.
    alternatives: Sequence[Changes] = ()


class Advice(str):
    """A message made of passages, some of which recommend changes to a config.

    It is a string, so it goes wherever a warning or a finding does. Join messages with this class:
    `+` and f-strings give plain text, which has lost the changes.

    >>> advice = Advice("The ADC clips.", suggest("Set {}.", {"crossbar.adc_bits": 10}))
    >>> advice
    'The ADC clips. Set `crossbar.adc_bits: 10`.'
    >>> advice.changes
    [{'crossbar.adc_bits': 10}]
    """

    passages: tuple[Passage, ...]

    def __new__(cls, *pieces: str | Passage) -> Self:
        """Create a message by joining `pieces` with spaces, skipping any empty piece."""
        passages: list[Passage] = []
        for piece in pieces:
            if isinstance(piece, Advice):
                passages += piece.passages
            elif piece:
                passages.append(Passage(piece) if isinstance(piece, str) else piece)
        advice = super().__new__(cls, " ".join(passage.text for passage in passages))
        advice.passages = tuple(passages)
        return advice

    @property
    def changes(self) -> list[Changes]:
        """The recommended config changes, one dict per alternative."""
        return [changes for passage in self.passages for changes in passage.alternatives]


def suggest(template: str, *alternatives: Changes) -> Advice:
    """Return an `Advice` that recommends config changes, worded by `template`.

    Each {} in the template is filled with the next `key: value` from `alternatives`.

    >>> suggest("Set {} and {}, or {}.", {"code": "none", "repair": None}, {"repair": {}})
    'Set `code: none` and `repair: null`, or `repair: {}`.'
    """
    settings = [
        f"`{key}: {_as_yaml(value)}`" for changes in alternatives for key, value in changes.items()
    ]
    if template.count("{}") != len(settings):
        raise TypeError(f"{template!r} needs one {{}} for each of its {len(settings)} settings")
    return Advice(Passage(template.format(*settings), alternatives))


def _as_yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_yaml(item)}" for key, item in value.items()) + "}"
    return value if isinstance(value, str) else json.dumps(value)
