"""Run a campaign into a folder, resuming from whatever the folder already holds."""

import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sim.campaign.runner import run_missing
from sim.campaign.store import FILE_NAME, locked, open_store
from sim.campaign.track import Track
from sim.campaign.workers import Workers, open_workers
from sim.config import Campaign, load_campaign
from sim.config.documents import ConfigSource
from sim.errors import advise
from sim.progress import progress_bar
from sim.report.page import Section
from sim.runs.folder import keep_foreign_files, keep_foreign_tables
from sim.runs.publishing import TIMED_ANEW, publish
from sim.runs.results import Results, load
from sim.version import __version__

_REDONE = "The release, an input file or your code differs from run {}, so its points start afresh."


def run(
    config: ConfigSource,
    out: str | os.PathLike[str] = "results",
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Run a config, given as a YAML file or a mapping, and write its results and its report.

    `overrides` sets values by dotted key. Chunks run on `workers` local processes (by default one
    for each core; 1 means this process), or on the dask scheduler at the address `scheduler`.
    The counts are the same either way. A `latency` run always times its points in this process.
    Bad input raises `InputError` before anything runs.

    >>> import tempfile
    >>> config = {"experiment": "threshold_sweep", "outlier": {"ratio": 800}}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     (row,) = run(config, out, overrides={"budget.trials": 100}, workers=1, progress=False)
    >>> row["located"], row["violations"]
    (100, 0)
    """
    with open_workers(workers, scheduler) as pool:
        return run_campaign(load_campaign(config, overrides), Path(out), pool, progress)[0]


def run_campaign(
    campaign: Campaign, folder: Path, workers: Workers, progress: bool
) -> tuple[Results, Section]:
    """Run the chunks of a valid campaign that the folder's store lacks, and write the results.

    After an interrupt, it writes a partial report and raises the interrupt again.
    """
    with locked(folder):
        results = fill_store(campaign, folder, workers, progress)
        for message in results.advice:
            advise(message)
        return results, publish(results)


def fill_store(campaign: Campaign, folder: Path, workers: Workers, progress: bool) -> Results:
    """Do as `run_campaign` in a locked `folder`, but write a report only after an interrupt."""
    tracks = [Track(point, point.store_key()) for _, point in campaign.points]
    if is_timed := tracks[0].point.is_timed:
        workers = workers.for_timing()
    description = {
        "version": __version__,
        "config": campaign.resolved,
        "files": {k: v for _, point in campaign.points for k, v in point.input_files().items()},
        "file_notes": sorted({note for _, point in campaign.points for note in point.file_notes()}),
        "points": [
            {
                "swept": swept,
                "key": track.key,
                "settings": point.model_dump(mode="json", exclude_none=True),
            }
            for (swept, point), track in zip(campaign.points, tracks, strict=True)
        ],
    }
    title = campaign.resolved.get("title") or campaign.resolved["experiment"]
    if not (folder / FILE_NAME).exists():
        keep_foreign_files(folder)
    keep_foreign_tables(folder, [campaign.points[0][1].further_table])
    with open_store(folder, create=True) as store:
        if (
            progress
            and not is_timed
            and (runs := store.run_count())
            and _is_redone(store.run(runs), description)
        ):
            print(_REDONE.format(runs), file=sys.stderr)
        store.add_run(description)
        try:
            with progress_bar(str(title), progress, in_background=not is_timed) as update:
                run_missing(tracks, store, workers, update)
        except KeyboardInterrupt:
            workers.close()
            publish(load(folder))
            if is_timed:
                raise KeyboardInterrupt(TIMED_ANEW) from None
            raise
    return load(folder)


def _is_redone(earlier: dict[str, Any], now: dict[str, Any]) -> bool:
    """Whether a point must be simulated again although its settings have not changed.

    `earlier` and `now` describe two runs. It happens with a new release or changed plug-ins.
    """

    def settings(point: dict[str, Any]) -> str:
        return json.dumps(point["settings"], sort_keys=True)

    keys = {settings(point): point["key"] for point in earlier["points"]}
    return any(keys.get(settings(point), point["key"]) != point["key"] for point in now["points"])
