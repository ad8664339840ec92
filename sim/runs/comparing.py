"""Implement `compare`, which puts several stored runs into one HTML report."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sim.campaign.store import FILE_NAME, locked
from sim.errors import InputError
from sim.files.yaml import dump
from sim.report.numbers import counted, listed
from sim.report.output import write_csv, write_file
from sim.report.page import Section, write_page
from sim.runs.folder import keep_foreign_files, write_further_tables
from sim.runs.pooling import Pool, pools_of
from sim.runs.publishing import further_tables, section
from sim.runs.results import LIST_OF_RUNS, Results, load

# Runs that differ in more settings than this, beyond their own sweeps, each get a section.
_MOST_DIFFERENCES = 6


def compare(
    folders: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str] = "results/compared"
) -> list[Results]:
    """Write one report that compares the latest run in each of `folders`.

    Return one `Results` for each section of the report. Points that differ only in their seed are
    pooled. Runs of one experiment share a section, in which the settings that they differ in count
    as swept. `out` gets report.html and results.csv.

    >>> import sim, tempfile
    >>> config = {"experiment": "threshold_sweep", "budget": {"trials": 100}}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     runs = [sim.run(config | {"seed": s}, f"{out}/{s}", workers=1) for s in (1, 2)]
    ...     ((row,),) = compare([run.folder for run in runs], f"{out}/both")
    >>> row["trials"], row["seeds"]
    (200, [1, 2])
    """
    if isinstance(folders, str | os.PathLike):
        raise InputError("compare takes a list of folders")
    return comparison_page(list(map(Path, folders)), Path(out))[0]


def comparison_page(folders: list[Path], out: Path) -> tuple[list[Results], list[Section]]:
    """Write the report that compares several runs; return its sections' results and content."""
    if len(folders) < 2:
        raise InputError("compare takes the folders of two runs or more")
    if len({folder.resolve() for folder in folders}) < len(folders):
        raise InputError("compare was given the same folder twice")
    if (out / FILE_NAME).exists():
        raise InputError(f"{out} holds a run of its own. Choose another folder for the comparison")
    runs = list(map(load, folders))
    for run in runs:
        if not run.points:
            raise InputError(f"{run.folder} holds no finished chunk yet")
    groups = [group for kind in _by_experiment(runs) for group in _comparable(pools_of(kind))]
    parts = [_joined(pools, out) for pools in groups]
    sections = [_section(part, pools) for part, pools in zip(parts, groups, strict=True)]
    with locked(out):
        if not (out / LIST_OF_RUNS).exists():
            keep_foreign_files(out)
        # This goes first, since the old results.csv shows which tables were ours.
        write_further_tables(out, further_tables(parts))
        names = "".join(f"{folder.resolve()}\n" for folder in folders)
        write_file(out / LIST_OF_RUNS, names.encode(errors="replace"))
        write_csv(out / "results.csv", [row for part in parts for row in part])
        write_page(out, f"{counted(len(runs), 'run')} compared", sections)
    return parts, sections


def _by_experiment(runs: list[Results]) -> Iterator[list[Results]]:
    for kind in dict.fromkeys(run.experiment for run in runs):
        yield [run for run in runs if run.experiment is kind]


def _comparable(pools: list[Pool]) -> list[list[Pool]]:
    """Split the points of several runs into the sections of a comparison report.

    Each of `pools` is one point, merged over seeds. All go in one section if their settings differ
    in only a few keys. Otherwise each run gets a section of its own.
    """
    swept = {key for pool in pools for run in pool.runs for key in run.swept_keys}
    keys = _differing([pool.settings for pool in pools])
    others = [key for key in keys if not any(f"{key}.".startswith(f"{s}.") for s in swept)]
    are_distinct = len({repr(pool.settings) for pool in pools}) == len(pools)
    if len(others) <= _MOST_DIFFERENCES and are_distinct:
        return [pools]
    groups: dict[Path, list[Pool]] = {}
    for pool in pools:
        groups.setdefault(pool.runs[0].folder, []).append(pool)
    return list(groups.values())


def _differing(sections: Sequence[Any], prefix: str = "") -> list[str]:
    """Return the dotted keys at which the given settings differ from each other.

    A subsection that only some of the settings have is reported as a single key.
    """
    if all(section == sections[0] for section in sections):
        return []
    if all(
        isinstance(section, list) and len(section) == len(sections[0]) == 1 for section in sections
    ):
        sections = [section[0] for section in sections]
    elif all(
        isinstance(section, list) and len(section) == len(sections[0]) for section in sections
    ):
        sections = [
            dict(enumerate(section)) if _has_sections(section) else section for section in sections
        ]
    if not all(
        isinstance(section, dict) and section.keys() == sections[0].keys() for section in sections
    ):
        return [prefix.removesuffix(".")]
    inner = (
        _differing([section[key] for section in sections], f"{prefix}{key}.") for key in sections[0]
    )
    return [key for keys in inner for key in keys]


def _has_sections(items: list[Any]) -> bool:
    return all(isinstance(item, dict) for item in items)


def _value(data: Any, key: str) -> Any:
    for part in key.split("."):
        if isinstance(data, list):
            data = data[int(part)] if part.isdecimal() else data[0].get(part)
        else:
            data = (data or {}).get(part)
    return data


def _joined(pools: list[Pool], out: Path) -> Results:
    """Combine points from several runs into one `Results`, as a sweep over what differs."""
    runs = _runs_of(pools)
    keys = _differing([pool.settings for pool in pools])
    tracks = [pool.track() for pool in pools]
    points = []
    seeds = [listed(map(str, sorted(pool.by_seed))) for pool in pools]
    for pool, track, its_seeds in zip(pools, tracks, seeds, strict=True):
        swept = {key: _value(pool.settings, key) for key in keys}
        if (
            len({*seeds}) > 1
        ):  # Other seeds are other chips, which share no reference error or faults.
            swept.setdefault("seed", its_seeds)
        # A whole section is shown by what differs from its defaults.
        given = track.point.model_dump(mode="json", exclude_defaults=True)
        brief = {
            k: _value(given, k) or {} for k, v in swept.items() if v and isinstance(v, dict | list)
        }
        points.append({"swept": swept | brief})
    titles = listed((run.title for run in runs), most=2)
    description = {
        "config": {"experiment": runs[0].config["experiment"], "title": titles},
        "files": {path: digest for run in runs for path, digest in run.files.items()},
        "file_notes": sorted({note for run in runs for note in run.file_notes}),
        "version": runs[0].version,
        "points": points,
    }
    results = Results(out, description, tracks)
    for row, pool in zip(results, pools, strict=True):
        row |= {"experiment": results.config["experiment"], "seeds": sorted(pool.by_seed)}
        row["runs"] = [str(run.folder) for run in pool.runs]
    return results


def _runs_of(pools: list[Pool]) -> list[Results]:
    return list({id(run): run for pool in pools for run in pool.runs}.values())


def _section(results: Results, pools: list[Pool]) -> Section:
    page_section = section(results)
    runs = _runs_of(pools)
    origin = f"This is from {listed((str(run.folder) for run in runs), most=6)}."
    if pooled := [pool for pool in pools if len(pool.by_seed) > 1]:
        which = "" if len(pooled) == len(pools) else f" for {counted(len(pooled), 'point')}"
        seeds = sorted({seed for pool in pooled for seed in pool.by_seed})
        origin += f" The seeds {listed(map(str, seeds), most=6)} are pooled{which}."
    page_section.story.setup += f" {origin}"
    limits = page_section.story.limits
    if repeats := listed(str(run.folder) for pool in pools for run in pool.repeats):
        limits.insert(0, f"Points of {repeats} repeat others, seed and all, so they count once.")
    if any("seed" in pool.settings for pool in pools):
        limits.insert(0, "These points are not made of independent units, so no seeds are pooled.")
    if len(releases := {run.version for run in runs}) > 1:
        limits.insert(
            0, f"The runs are from the releases {listed(sorted(releases))}. See the changelog."
        )
    settings = "\n".join(f"# {run.folder}\n{dump(run.config)}" for run in runs)
    return replace(page_section, config=settings)
