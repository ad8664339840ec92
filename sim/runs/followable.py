"""Remove from a report any suggested config change that would make the config invalid.

A suggestion is written where a problem is noticed, which may be one chip of one point. Only this
module checks it against the whole config and the whole sweep.
"""

from collections.abc import Iterable, Sequence

from sim.advice import Advice, Changes, Passage
from sim.campaign.sweep import assigned
from sim.experiments import Experiment
from sim.files.origin import STORED

# A large sweep differs mostly in numbers, so some of its points stand for all.
_MOST_TRIED = 24


def followable(messages: Iterable[str], points: Sequence[Experiment]) -> list[str]:
    """Return the messages as plain text, without suggestions that are invalid for some point.

    Each suggested config change is validated against a sample of `points`. A message that is not an
    `Advice` object, such as a warning stored by an earlier release, is kept whole.
    """
    tried = points[:: len(points) // _MOST_TRIED + 1]
    is_accepted: dict[str, bool] = {}

    def can_be_followed(passage: Passage) -> bool:
        key = repr(passage.alternatives)
        if key not in is_accepted:
            is_accepted[key] = all(
                _accepts(point, changes) for changes in passage.alternatives for point in tried
            )
        return is_accepted[key]

    kept = (Advice(*filter(can_be_followed, Advice(message).passages)) for message in messages)
    return list(dict.fromkeys(str(message) for message in kept if message))


def _accepts(point: Experiment, changes: Changes) -> bool:
    data = point.model_dump(mode="json", exclude_defaults=True)
    try:
        for key, value in changes.items():
            data = assigned(data, key, value)
        point.model_validate(data, context=STORED).check_sections()
    except ValueError:
        return False
    return True
