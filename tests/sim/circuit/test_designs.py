"""Each design against its Python decoder, and against the cycles that the pipeline charges."""

import numpy as np
import pytest
from amaranth.sim import Simulator
from support import point

import ecc
from sim.circuit import CircuitPlan, SharedPlan, WiredPlan, designs
from sim.circuit.plan import Job, Member, signed_bits
from sim.circuit.trial_words import trial_words
from sim.circuit.vectors import transfers
from sim.experiments.chips.life import MatrixLife
from sim.pipeline import simulate
from sim.pipeline.activity import record
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import circuits_of
from sim.pipeline.stages import ReadoutWork


def integer(code, **options):
    return ecc.IntegerDecoder(ecc.quantize(code), 0.5, 8, **options)


def pair(code):
    return ecc.ScreenedDecoder(code, 0.5, locator=integer(code))


PLANS = {
    "construction1": lambda: CircuitPlan(integer(ecc.construction1(19)), 8, 4),
    "one lane": lambda: CircuitPlan(integer(ecc.mds(6)), 8, 1),
    "all at once": lambda: CircuitPlan(integer(ecc.packing(n=9, r=4), false_alarm=1e-3), 8, 99),
    "weight2": lambda: CircuitPlan(ecc.Weight2Decoder(ecc.weight2(n=25), 0.5), 6, 7),
    "wired": lambda: WiredPlan(integer(ecc.construction1(11)), 8, 11, 3),
}


def run(plan, by_tile, eager=1.0):
    """In Amaranth's simulator, as each tile's controller: a hit is sent again, to be located.

    For each tile: each word's last verdict, whether it was searched, and when it was offered.
    """
    circuit, rng, seen = designs.built(plan), np.random.default_rng(0), [[] for _ in by_tile]
    locates, bits = isinstance(plan, SharedPlan) and Job.LOCATE in plan.jobs, signed_bits(plan.n)

    def packed(values, width):
        return sum(int(value) << at * width for at, value in enumerate(values))

    async def bench(context):
        # A tile that may have to send a word again sends no other before its verdict.
        waiting = [transfers(plan, words[:1] if locates else words)[::-1] for words in by_tile]
        jobs = [Job.CHECK] * plan.tiles
        for cycle in range(1000 * len(by_tile[0]) * plan.beats):
            offers = [bool(own) and rng.random() < eager for own in waiting]
            takes = rng.random(plan.tiles) < eager
            context.set(circuit.in_valid, packed(offers, 1))
            data = [own[-1] if on else 85 for own, on in zip(waiting, offers, strict=True)]
            context.set(circuit.in_data, packed(data, plan.lanes * plan.word_bits))
            context.set(circuit.out_ready, packed(takes, 1))
            if locates:
                context.set(circuit.in_job, packed(jobs, 2))
            ports = ("in_ready", "out_valid", "out_searched", "out_column")
            ready, valid, searched, columns = (context.get(getattr(circuit, p)) for p in ports)
            for tile, own in enumerate(seen):
                if offers[tile] and ready >> tile & 1:
                    waiting[tile].pop()
                if takes[tile] and valid >> tile & 1:
                    column = ((columns >> tile * bits) + 2) % 2**bits - 2
                    jobs[tile] = Job.LOCATE if locates and column == ecc.FLAGGED else Job.CHECK
                    if jobs[tile] == Job.CHECK:
                        own.append([column, searched >> tile & 1, cycle])
                    if locates and len(own) < len(by_tile[tile]):
                        waiting[tile] = transfers(plan, by_tile[tile][[len(own)]])[::-1]
            if all(len(own) == len(by_tile[0]) for own in seen):
                return
            await context.tick()

    simulator = Simulator(circuit)
    simulator.add_clock(1e-9)
    simulator.add_testbench(bench)
    simulator.run()
    return [np.array(own).T for own in seen]


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANS)
def test_the_circuit_is_the_decoder_under_back_pressure(name):
    plan = PLANS[name]()
    words = trial_words(plan.decoder, plan.word_bits, 500)
    ((verdicts, searched, _),) = run(plan, [words], eager=0.6)
    assert verdicts.tolist() == plan.decoder.locate(words).tolist()
    assert searched.tolist() == plan.searches(words).tolist()
    assert {ecc.CLEAN, 0, plan.decoder.code.n - 1} <= {*verdicts}


@pytest.mark.slow
def test_tiles_with_codes_of_their_own_share_one_locator(rng):
    code = ecc.screened(9)
    pairs = [pair(code), pair(ecc.balance(code, rng.standard_normal((4, 5)))), pair(code)]
    plan = SharedPlan(tuple(map(Member.of, pairs)), 8, 4, 2)
    by_tile = [trial_words(each.locator, 8, 50, seed) for seed, each in enumerate(pairs)]
    assert len(plan.distinct) == 2
    for decoder, words, (verdicts, searched, _) in zip(
        pairs, by_tile, run(plan, by_tile, 0.7), strict=True
    ):
        assert verdicts.tolist() == decoder.locate(words).tolist()
        assert searched.tolist() == (decoder.checker.locate(words) != ecc.CLEAN).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("r", "lanes"), [(1, 1), (2, 3), (1, 7)])
def test_a_checker_takes_gains_and_several_rows(r, lanes):
    H = ecc.detection(7, r=r).H * [1, -1, -1, 1, 1, 5, 3]
    decoder = ecc.DetectionDecoder(ecc.Code(H, parity=range(7 - r, 7)), 0.5)
    words = trial_words(decoder, 5, 300)
    ((verdicts, _, _),) = run(SharedPlan((Member.of(decoder),), 5, lanes), [words], eager=0.6)
    sums, limits = np.abs(words @ H.T), np.abs(H).sum(axis=1) // 2
    assert (verdicts == ecc.FLAGGED).tolist() == (sums > limits).any(axis=1).tolist()
    assert (sums == limits).sum() >= 10 <= (sums == limits + 1).sum()


@pytest.mark.slow
def test_the_trial_words_hold_ties_and_lie_on_the_threshold_and_the_rails():
    decoder = integer(ecc.construction1(129))
    words = trial_words(decoder, 8, 2400)
    second, first = np.sort(np.abs(words @ decoder.checks.T @ decoder.table))[:, -2:].T
    for edge in (first == decoder.threshold, first == decoder.threshold + 1):
        assert edge.sum() >= 10
    assert ((first == second) & (first > decoder.threshold)).sum() >= 10
    assert np.isin(words, (-128, 127)).all(axis=1).sum() >= 50


def read_through_circuits(rng, rows, code="construction1", **pipeline):
    """A chip with a short in each tile: its circuits, its stages, and each tile's words."""
    config = point(
        "throughput",
        weights={"random": {"rows": rows, "columns": 10}},
        code=code,
        crossbar={"adc_bits": 10, "rows": 8},
        pipeline={"decoder": "circuit", "clock_ghz": 0.25, "adc_ns": 0} | pipeline,
    )
    chip, words = MatrixLife(config, 0).protected, []
    for row in range(2, rows, 8):
        chip.inject(row, 3, "short")
    inputs = rng.random((40, rows)) * (rng.random((40, rows)) < 0.5)

    def observe(tile, reads, read):
        words.append(chip.tiles[tile].decoder().codes(read.words))

    chip.read(inputs, observer=observe)
    did = record(chip, [inputs])
    circuits = circuits_of(chip, did.decoders, config.pipeline)
    work = ReadoutWork(chip, config.pipeline, did, Arrays.of(chip, did))
    stages = work.stages(config.pipeline.analog(chip.hardware), circuits)
    return circuits, {stage.name: stage for stage in stages}, words


@pytest.mark.parametrize("lanes", [1, 4, 40])
def test_the_pipeline_takes_the_cycles_that_the_circuit_takes(lanes, rng):
    (circuit,), stages, words = read_through_circuits(rng, 8, decoder_lanes=lanes)
    ((_, searched, offered),) = run(circuit.plan, words)
    assert 10 < searched.sum() < 30
    alone = type(stages["syndrome"])("syndrome", stages["syndrome"].service_ns)
    departures = simulate([alone, stages["decoder"]], None, 1).departures_ns
    assert departures.tolist() == (4 * offered).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "sections"), [(8, {"wired": True}), (24, {"code": "screened"})])
def test_a_read_waits_as_long_as_its_tiles_queue_for_the_circuit(rows, sections, rng):
    (circuit,), stages, words = read_through_circuits(rng, rows, decoder_lanes=4, **sections)
    times, hits = stages["syndrome"].service_ns + stages["decoder"].service_ns, set()
    for read in range(12):
        answers = run(circuit.plan, [own[[read]] for own in words])
        assert times[read] == 4 * max(offered[0] for _, _, offered in answers)
        hits.add(sum(searched[0] for _, searched, _ in answers))
    assert len(hits) >= min(3, circuit.plan.tiles + 1)
