"""Pool the points of stored runs that differ only in their seed."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sim.campaign.track import Track
from sim.experiments import Experiment
from sim.runs.results import Results


@dataclass
class Pool:
    """Points from different runs that have the same settings but for the seed, to be merged."""

    #: The settings that their figures depend on.
    settings: dict[str, Any]
    #: For each seed, the point that has run the most units with it, and its run.
    by_seed: dict[int, tuple[Track[Experiment], Results]] = field(default_factory=dict)
    #: The runs with a point that was left out, since it repeats the units of another.
    repeats: list[Results] = field(default_factory=list)

    @property
    def runs(self) -> list[Results]:
        return [run for _, run in self.by_seed.values()]

    def add(self, track: Track[Experiment], run: Results) -> None:
        earlier = self.by_seed.get(seed := track.point.seed)
        if earlier and earlier[1] is not run:
            self.repeats.append(run if earlier[0].done >= track.done else earlier[1])
        if not earlier or earlier[0].done < track.done:
            self.by_seed[seed] = track, run

    def track(self) -> Track[Experiment]:
        """Merge the pooled points' tallies, and return them as a single point's `Track`.

        The chips or trials are ordered by seed, so that paired comparisons stay paired.
        """
        tracks = [self.by_seed[seed][0] for seed in sorted(self.by_seed)]
        pooled = Track(tracks[0].point, tracks[0].key)
        for track in tracks:
            pooled.tally.merge(track.tally)
            pooled.done += track.done
        reasons = [track.stopped for track in tracks]
        pooled.stopped = reasons[0] if all(reasons) else None
        return pooled


def pools_of(runs: Iterable[Results]) -> list[Pool]:
    """Group the points of several runs into pools of points that differ only in their seed.

    Files are compared by their contents. Runs of different releases are never pooled, and nor are
    timings.
    """
    pools: dict[str, Pool] = {}
    for run in runs:
        for track in filter(lambda track: track.done, run.tracks):
            point = track.point
            settings = _settings(track.point)
            if point.is_timed:
                settings["run"] = str(run.folder)
            elif not point.can_be_pooled:
                settings["seed"] = point.seed
            known = _by_content(settings, run.files)
            # The user's own code is among the files, under no setting.
            code = sorted(v for path, v in run.files.items() if path.endswith(".py"))
            name = json.dumps([known, run.version, code], sort_keys=True)
            pools.setdefault(name, Pool(settings)).add(track, run)
    return list(pools.values())


def _settings(point: Experiment) -> dict[str, Any]:
    ignored: Any = {"seed": True, "title": True, "budget": point.budget_keys | point.precision_keys}
    return point.model_dump(mode="json", exclude=ignored)


def _by_content(value: Any, digests: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _by_content(item, digests) for key, item in value.items()}
    if isinstance(value, list):
        return [_by_content(item, digests) for item in value]
    if isinstance(value, str):  # A path, which the name of a part in that file may follow.
        path, _, name = value.rpartition(":")
        return digests.get(value) or (f"{digests[path]}:{name}" if path in digests else value)
    return value
