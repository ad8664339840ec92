"""Simulate candidates on a number of chips, and keep what became of each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sim.accelerator.settings.layout import extra_columns
from sim.accelerator.settings.protection import Protection
from sim.campaign.store import locked
from sim.campaign.sweep import assigned
from sim.campaign.tally import Tally
from sim.campaign.workers import Workers
from sim.config import Campaign, load_campaign
from sim.errors import InputError, gathered_advice
from sim.experiments.chips.sampling import Sampled
from sim.experiments.chips.workload import MatrixWorkload, Workload
from sim.experiments.network.model_settings import ModelSettings
from sim.experiments.network.model_workload import ModelWorkload
from sim.files.yaml import Document
from sim.recommendation.candidates import Candidate, Role
from sim.recommendation.question import Question, Recommend, RecommendLifetime
from sim.report.content import Row
from sim.runs.results import Results
from sim.runs.running import fill_store, run_campaign

#: The user's chip with no further protection.
PLAIN = Candidate()
#: The folder of the candidates' store.
CANDIDATES = "candidates"
#: The winner is measured again on so many times as many chips.
CONFIRMATION_FACTOR = 4


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate's results on some chips."""

    candidate: Candidate
    name: str
    #: The config that gives these results, and its validated settings.
    config: dict[str, Any]
    point: Sampled
    tally: Tally
    row: Row


class Simulator:
    """Runs candidates for one question. Every chip is stored, so none is ever simulated twice."""

    def __init__(
        self,
        question: Question,
        given: Document,
        folder: Path,
        workers: Workers,
        progress: bool,
    ) -> None:
        """`given` is the user's config, with absolute paths."""
        self.question = question
        self._source = given.name
        self._folder = folder
        self._workers = workers
        self._progress = progress
        self._base = {key: value for key, value in given.data.items() if key != "recommend"}
        self._base |= question.model_dump(include={"experiment", "seed", "search"})
        self._base["budget"] = question.model_dump(exclude_none=True)["budget"]
        self._configs: dict[Candidate, dict[str, Any]] = {}
        self._store_keys: set[str] = set()
        #: The protections that the experiment refuses, by name, each with the reason.
        self.refused: dict[str, str] = {}
        #: The candidates that need too many columns, each with its share of extra columns.
        self.too_wide: dict[Candidate, float] = {}
        self._configs[PLAIN], point = self._priced(PLAIN)
        self._store_keys.add(point.store_key())
        self.workload = _workload_of(point)

    def name(self, candidate: Candidate) -> str:
        built_in = Protection.of(self.question.crossbar)
        return candidate.name(built_in.name if built_in else "")

    def admit(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Those of the `candidates` that are new, can be built, and fit the limit on columns."""
        admitted = []
        for candidate in dict.fromkeys(candidates):
            if candidate in self._configs or candidate in self.too_wide:
                continue
            try:
                config, point = self._priced(candidate)
            except InputError as error:
                if len(candidate.options) == 1:
                    self.refused[self.name(candidate)] = str(error).removeprefix(
                        f"{self._source}: "
                    )
                continue
            columns = _extra_columns(point)
            has_copies = candidate.has(Role.COPIES)
            if not self.question.recommend.allows_columns(columns, has_copies=has_copies):
                self.too_wide[candidate] = columns
            elif point.store_key() not in self._store_keys:
                self._store_keys.add(point.store_key())
                self._configs[candidate] = config
                admitted.append(candidate)
        return admitted

    def run(self, candidates: Sequence[Candidate], chips: int, title: str) -> list[Trial]:
        """Simulate each admitted candidate on the same first `chips` chips."""
        # Parity columns widen the ADC's range, and so raise a matrix's error with no correction.
        # With faults by rate, the plain chip has the same ones in its weights, and is the measure.
        is_shared = isinstance(self.question, Recommend) and not any(
            fault.count for fault in self.question.faults
        )
        every = list(dict.fromkeys([PLAIN, *candidates] if is_shared else candidates))
        configs = [_on_chips(self._configs[candidate], chips) for candidate in every]
        results = self.run_configs(CANDIDATES, title, configs)
        trials = {
            candidate: Trial(candidate, self.name(candidate), config, r.config, r.tally, r.row)
            for candidate, config, r in zip(every, configs, results.points, strict=True)
        }
        for trial in trials.values() if is_shared else ():
            plain = trials[PLAIN].row
            trial.row.update({key: plain[key] for key in plain if key.startswith("error_unprot")})
        return [trials[candidate] for candidate in candidates]

    def run_configs(self, name: str, title: str, configs: Sequence[dict[str, Any]]) -> Results:
        """Run the `configs` as the cases of one campaign, into the subfolder of this `name`."""
        first, *others = flat = list(map(_by_dotted_key, configs))
        shared = [key for key in first if all((key, first[key]) in c.items() for c in others)]
        cases = [{key: config[key] for key in config if key not in shared} for config in flat]
        base: dict[str, Any] = {"cases": cases}
        for key in shared:
            base = assigned(base, key, first[key])
        with locked(self._folder / name), gathered_advice():
            campaign = self._campaign(base | {"title": title})
            return fill_store(campaign, self._folder / name, self._workers, self._progress)

    def confirm(self, trial: Trial) -> Trial:
        """Measure a candidate again on more chips, which played no part in choosing it."""
        config = _on_chips(trial.config, CONFIRMATION_FACTOR * self.question.units)
        config["seed"] = self.question.seed + 1
        campaign = self._campaign(config | {"title": f"On fresh chips: {trial.name}"[:200]})
        results, _ = run_campaign(campaign, self._folder / "winner", self._workers, self._progress)
        (result,) = results.points
        return Trial(trial.candidate, trial.name, config, result.config, result.tally, result.row)

    def _priced(self, candidate: Candidate) -> tuple[dict[str, Any], Sampled]:
        """A candidate's config and settings. A decoder is priced by its circuit, if it has one."""
        config = candidate.config(self._base)
        given = dict(config.get("pipeline") or {})
        circuit: dict[str, Any] = {"decoder": "circuit", "wired": True}
        if isinstance(self.question, RecommendLifetime) and "scrub" in config:
            circuit["scans_on_host"] = True
        has_code = config["code"]["family"] != "none"
        try:
            priced = config | {"pipeline": circuit | given} if has_code else config
            return priced, self._point(priced)
        except InputError:
            priced = config | {"pipeline": given | {"decoder": "operations"}}
            return priced, self._point(priced)

    def _point(self, config: Mapping[str, Any]) -> Sampled:
        ((_, point),) = self._campaign(config).points
        assert isinstance(point, Sampled)
        return point

    def _campaign(self, config: Mapping[str, Any]) -> Campaign:
        return load_campaign(Document(dict(config), self._source))


def _by_dotted_key(config: Mapping[str, Any]) -> dict[str, Any]:
    """A config with the sections that also hold hardware spread into dotted keys.

    A report on the candidates' store can then tell their protection from their hardware.
    """
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if key in ("crossbar", "calibration", "pipeline", "budget"):
            flat |= {f"{key}.{name}": inner for name, inner in (value or {}).items()}
        else:
            flat[key] = value
    return flat


def _on_chips(config: Mapping[str, Any], chips: int) -> dict[str, Any]:
    return {**config, "budget": config["budget"] | {"chips": chips}}


def _workload_of(point: Sampled) -> Workload:
    if point.matrix:
        return MatrixWorkload(point)
    assert isinstance(point, ModelSettings)
    return ModelWorkload(point)


def _extra_columns(point: Sampled) -> float:
    """The columns that a point's protection adds, as a share of its data columns."""
    with point.running():
        arrays = _workload_of(point).arrays()
        shares = [extra_columns(spec.bands(shape[1]), spec.crossbar) for spec, shape in arrays]
    return float(np.average(shares, weights=[shape[1] for _, shape in arrays]))
