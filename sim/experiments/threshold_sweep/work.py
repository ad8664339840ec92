"""Run the trials of a `threshold_sweep`, and replay one."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ecc
from crossbar import SettingError
from ecc.arrays import Floats
from ecc.decoders.verifying import unverified
from sim.campaign.statistics import Moments
from sim.campaign.tally import Tally
from sim.coding import outcomes
from sim.errors import blame
from sim.experiments import base, search
from sim.experiments.threshold_sweep.channel import Channel, Trials
from sim.experiments.threshold_sweep.importance import Tilt
from sim.experiments.threshold_sweep.settings import ThresholdSweepSettings
from sim.experiments.word_details import word_details
from sim.plugins import short_name
from sim.progress import report
from sim.report.content import Row

_BATCH = 2**14


def check(point: ThresholdSweepSettings) -> None:
    """Build the code and the decoder, so that what does not fit is refused before the run."""
    with blame("code"):
        code = point.code.build()
    if point.outlier.count > code.n:
        raise SettingError("outlier.count", f"a word has only {code.n} columns")
    if point.sampling == "importance" and point.decoder.kind_for(code) != "d1":
        raise SettingError("sampling", "importance sampling needs `decoder.kind: d1`")
    with blame("decoder"):
        _new_channel(point)


def run_chunk(point: ThresholdSweepSettings, start: int, stop: int) -> Tally:
    """Decode and judge the trials from `start` up to `stop`."""
    channel = _channel(point)
    tally = Tally(facts=_facts(point))
    step = channel.block if point.search or point.sampling == "importance" else _BATCH
    for first in range(start, stop, step):
        report((first - start) / (stop - start))
        trials = channel.draw(first, min(step, stop - first))
        if point.search:
            search.add_steps(tally, _critical_steps(channel, trials))
            continue
        if point.sampling == "importance":
            trials, noise, weights = _tilt(point).apply(trials, channel.noise(trials))
            judgements = _decode(channel, trials, noise)[1]
            hits = weights[judgements & outcomes.BITS[point.rare_event] > 0]
            count = len(weights)
            total = float(hits.sum())
            squares = float(hits @ hits)
            tally.add("weighted", Moments(count, total, count, squares, total, count))
        else:
            judgements, of_candidates = channel.run(trials)
            for name, value in of_candidates.items():
                tally.add(name, value)
        for name, value in base.counts_of(judgements).items():
            tally.add(name, value)
        base.record_failures(tally, judgements, first)
    return tally


def replay(point: ThresholdSweepSettings, address: list[int]) -> dict[str, Any]:
    """Draw and decode one trial again, and return all that is known about it."""
    channel = _channel(point)
    trials = channel.draw(address[0], 1)
    noise = channel.noise(trials)
    if point.sampling == "importance":
        trials, noise, _ = _tilt(point).apply(trials, noise)
    words, judgements = _decode(channel, trials, noise)
    errors = np.zeros(channel.code.n)
    errors[trials.columns[0]] = trials.sizes[0]
    noise = noise[0].astype(np.float64) * point.noise.delta
    details = word_details(channel.decoder, words[0], noise, errors, int(judgements[0]))
    return {"trial": address[0]} | details


def _facts(point: ThresholdSweepSettings) -> Row:
    channel = _channel(point)
    delta = point.noise.delta
    code = channel.code
    decoder = unverified(channel.decoder)
    return {
        "n": code.n,
        "k": code.k,
        "decoder_used": short_name(point.decoder.kind_for(code)),
        "theta_ratio": decoder.theta / delta if isinstance(decoder, ecc.D1Decoder) else None,
        "guarantee_ratio": decoder.guarantee / delta if decoder.guarantee < math.inf else None,
        "basis": point.decoder.basis(decoder),
    }


def _new_channel(point: ThresholdSweepSettings) -> Channel:
    return Channel(point.code.build(), point.decoder, point.noise, point.outlier, point.entropy())


_channel = lru_cache(maxsize=4)(_new_channel)


@lru_cache(maxsize=4)
def _tilt(point: ThresholdSweepSettings) -> Tilt:
    return Tilt(_channel(point), float(point.outlier.ratio))


def _decode(channel: Channel, trials: Trials, noise: Floats) -> tuple[Floats, outcomes.Judgements]:
    words, too_noisy = channel.words(trials, noise)
    return words, channel.judge(trials, channel.decoder.locate_all(words), too_noisy)


def _critical_steps(channel: Channel, trials: Trials) -> NDArray[np.int64]:
    unit = np.copysign(channel.noise_config.delta, trials.sizes)  # The sizes are ±0 so far.
    noise = channel.noise(replace(trials, sizes=unit))

    def is_located(ratios: Floats) -> NDArray[np.bool_]:
        judgements = _decode(channel, replace(trials, sizes=unit * ratios[:, None]), noise)[1]
        return judgements & outcomes.BITS["all_located"] > 0

    return search.critical_steps(len(noise), is_located)
