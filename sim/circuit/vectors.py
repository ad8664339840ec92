"""The stimulus of a test bench, and the expected answers from the Python decoders."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

import ecc
from ecc.arrays import Integers
from sim.circuit.plan import CircuitPlan, Job, Member, Plan, SharedPlan, signed_bits
from sim.circuit.trial_words import trial_words

# One word in this many is a scan job, where a design has other jobs too.
_SCAN_EVERY = 25


class Traffic(NamedTuple):
    """The test words that one tile sends, in order, each with the operation (`Job`) it asks for.

    Only the shared design reads the jobs.
    """

    words: Integers
    jobs: Integers


def trial_traffic(plan: Plan, count: int) -> list[Traffic]:
    """Test traffic of at least `count` words in all, split equally among the tiles.

    In the shared design, a word that the checker flags is sent again to be located.
    """
    if isinstance(plan, CircuitPlan):
        return [
            Traffic(trial_words(plan.decoder, plan.word_bits, count), np.zeros(count, np.int64))
        ]
    assert isinstance(plan, SharedPlan)
    per_tile = -(-count // plan.tiles)
    return [_of_member(member, plan, per_tile, tile) for tile, member in enumerate(plan.members)]


def _of_member(member: Member, plan: SharedPlan, count: int, seed: int) -> Traffic:
    rng = np.random.default_rng(seed)
    half = 2 ** (plan.word_bits - 1)
    words = rng.integers(-half, half, (count, plan.n))
    jobs = np.full(count, Job.SCAN.value)
    if member.checker:
        words = trial_words(member.checker, plan.word_bits, count, seed)
        is_scan = (np.arange(count) % _SCAN_EVERY == 3) & (Job.SCAN in plan.jobs)
        jobs = np.where(is_scan, jobs, Job.CHECK.value)
    if member.checker and member.locator:
        words[1::2] = trial_words(member.locator, plan.word_bits, len(words[1::2]), seed)
        is_hit = (jobs == Job.CHECK) & (member.checker.locate(words) != ecc.CLEAN)
        order = np.repeat(np.arange(count), 1 + is_hit)[:count]
        is_again = np.diff(order, prepend=-1) == 0
        words = words[order]
        jobs = np.where(is_again, Job.LOCATE.value, jobs[order])
    return Traffic(words, jobs)


def answers(plan: Plan, tile: int, traffic: Traffic) -> tuple[Integers, Integers]:
    """The expected `out_column` and `out_searched` for each word."""
    words, jobs = traffic
    if isinstance(plan, CircuitPlan):
        return plan.decoder.locate(words), plan.searches(words).astype(np.int64)
    assert isinstance(plan, SharedPlan)
    member = plan.members[tile]
    columns = np.full(len(words), ecc.CLEAN)
    for job, decoder in ((Job.CHECK, member.checker), (Job.LOCATE, member.locator)):
        if decoder:
            columns[jobs == job] = decoder.locate(words[jobs == job])
    return columns, (jobs == Job.LOCATE).astype(np.int64)


def transfers(plan: Plan, words: Integers) -> list[int]:
    """The words as the values that the port `in_data` takes, cycle by cycle."""
    return _packed(plan.by_beat(words).transpose(2, 0, 1).reshape(-1, plan.lanes), plan.word_bits)


def hex_files(plan: Plan, by_tile: Sequence[Traffic]) -> dict[str, str]:
    """The text of the bench's vectors, by the name of their file."""
    bits = signed_bits(plan.n)
    verdicts = []
    jobs = []
    for tile, traffic in enumerate(by_tile):
        columns, searched = answers(plan, tile, traffic)
        verdicts += (columns % (1 << bits) + (searched << bits)).tolist()
        if isinstance(plan, SharedPlan) and (checks := plan.members[tile].checks) is not None:
            syndromes = _packed(traffic.words @ checks.T, plan.syndrome_bits)
            jobs += [s << 2 | job for s, job in zip(syndromes, traffic.jobs.tolist(), strict=True)]
    words = transfers(plan, np.vstack([traffic.words for traffic in by_tile]))
    texts = {"words.hex": words, "verdicts.hex": verdicts, "jobs.hex": jobs}
    return {name: _hex_lines(values) for name, values in texts.items() if values}


def _packed(fields: Integers, bits: int) -> list[int]:
    """Each row as one number, with its first field in the lowest bits."""
    shifts = np.array([1 << at * bits for at in range(fields.shape[1])], dtype=object)
    return list((fields % (1 << bits)).astype(object) @ shifts)


def _hex_lines(values: Iterable[int]) -> str:
    return "".join(f"{value:x}\n" for value in values)
