"""The `latency` experiment. A clock of the test's own stands in for real time."""

import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import measure

import ecc
import sim
from sim.campaign.workers import Workers, _Cluster
from sim.experiments.latency import timing, work
from sim.experiments.latency.words import noisy_words

CONFIG = {"experiment": "latency", "code": {"n": 9}, "budget": {"calls": 200}}


@pytest.fixture(autouse=True)
def machine(monkeypatch):
    """D₁ takes 1,000 ns a call and 36 ns a word there, and 500 ns more with an outlier."""
    state = SimpleNamespace(now=0, a_word=36, batches=[], processes=set())
    real = ecc.D1Decoder.locate

    def locate(decoder, words):
        named = real(decoder, words)
        state.now += 1000 + state.a_word * np.size(named) + 500 * int(np.any(named != ecc.CLEAN))
        state.batches.append(words)
        state.processes.add(os.getpid())
        return named

    def clock():
        state.now += 1
        return state.now

    monkeypatch.setattr(ecc.D1Decoder, "locate", locate)
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter_ns=clock))
    monkeypatch.setattr(work, "_ENTRIES", 9 * 2000)
    return state


def test_the_figures_are_those_of_one_word():
    row = measure(**CONFIG | {"words": {"outliers": 0.1}})
    assert (row["median_ns"], row["p99_ns"], row["calls"]) == (1037, 1537, 200)
    assert row["compiled_ns"] == pytest.approx(36 + 1501 / 2000)
    assert (row["loop_words"], row["outlier_words"], row["caught_words"]) == (2000, 200, 200)
    assert row["numpy_median_ns"] == 1  # The twin does not call the decoder.
    row = measure(**CONFIG | {"words": {"batch": 50, "outliers": 0}})
    assert row["median_ns"] == row["p99_ns"] == (1001 + 50 * 36) / 50


def test_a_slow_decoder_gets_fewer_calls_and_words(machine):
    machine.a_word = 10**5
    row = measure(**CONFIG | {"budget": {"seconds": 0.4}})
    assert (row["calls"], row["loop_words"]) == (990, 111)  # A quarter of the time for each.
    assert row["compiled_ns"] == pytest.approx(1e5, rel=1e-3)


@pytest.mark.parametrize("dtype", ["float64", "float32", "int32"])
def test_the_decoder_gets_the_words_that_were_asked_for(dtype, machine):
    words = {"batch": 4, "dtype": dtype, "outliers": 0.5, "over_guarantee": 1.2}
    row = measure(**CONFIG | {"words": words})
    assert {batch.dtype.name for batch in machine.batches} == {dtype}
    assert sum(batch.shape == (4, 9) for batch in machine.batches) >= 200
    assert row["caught_words"] == row["outlier_words"] == 1000
    assert measure(**CONFIG | {"words": words | {"over_guarantee": 0.1}})["caught_words"] == 0


def test_whole_words_keep_their_noise_within_delta():
    decoder = ecc.PairwiseDecoder(ecc.construction1(n=9))
    words = noisy_words(decoder, 2000, 0.0, whole=True)
    assert (words == np.rint(words)).all()
    assert (np.abs(words @ decoder.code.H.T) <= np.abs(decoder.code.H).sum(axis=1)).all()


def test_the_integer_decoder_is_timed_in_integers(monkeypatch):
    fits, real = [], ecc.IntegerDecoder._fit
    monkeypatch.setattr(ecc.IntegerDecoder, "_fit", lambda *a: fits.append(real(*a)) or fits[-1])
    code = {"n": 9, "bits": 6}
    words = {"outliers": 1, "over_guarantee": 1e4}
    row = measure(**CONFIG | {"code": code, "decoder": {"kind": "integer"}, "words": words})
    assert np.concatenate(fits).all()
    assert row["caught_words"] == 2000


@pytest.mark.parametrize(
    ("code", "kind", "cycles"),
    [
        ({"n": 33}, "d1", (3 + 1, 3 + 1 + 3)),  # 33 outputs come in over three cycles.
        ({"family": "weight2", "n": 30}, "auto", (2 + 1, 2 + 1)),
        ({"family": "weight2", "n": 30}, "d1", (None, None)),
        ({"n": 33}, "pairwise", (None, None)),
    ],
)
def test_cycles_are_given_where_the_decoder_has_a_circuit(code, kind, cycles):
    row = measure(**CONFIG | {"code": code, "decoder": {"kind": kind}})
    assert (row["circuit_cycles"], row["circuit_search_cycles"]) == cycles


@pytest.mark.usefixtures("svg_only")
def test_the_samples_are_stored_and_drawn(tmp_path, machine):
    sweep = {"code.n": [9, 19], "decoder.kind": ["d1", "optimal"]}
    results = sim.run(CONFIG | {"sweep": sweep}, tmp_path, workers=2)
    assert machine.processes == {os.getpid()}
    assert list(sim.load(tmp_path)) == list(results)
    samples = pd.read_csv(tmp_path / "samples.csv")
    for row in results:
        own = samples[(samples["code.n"] == row["n"]) & (samples["timed"] == "call")]
        own = own[own["decoder.kind"] == row["decoder.kind"]]
        times = np.repeat(own["ns"], own["count"])
        quantiles = np.quantile(times, [0.5, 0.99], method="inverted_cdf")
        assert (len(times), *quantiles) == (200, row["median_ns"], row["p99_ns"])
        assert (row["numpy_batch_ns"] is None) == (row["decoder.kind"] == "optimal")
    assert list(results.figures()) == ["01-latency", "02-distribution"]
    assert results[0]["cpu"] in results.story().setup


def test_times_are_neither_resumed_nor_pooled(tmp_path, machine, capsys):
    sim.run(CONFIG, tmp_path / "a", workers=1)
    machine.a_word = 72
    assert sim.run(CONFIG, tmp_path / "a", workers=1)[0]["median_ns"] == 1073
    assert sim.load(tmp_path / "a", run=1)[0]["median_ns"] == 1037
    assert "afresh" not in capsys.readouterr().err
    machine.a_word = 100
    sim.run(CONFIG, tmp_path / "b", workers=1)
    sim.run(CONFIG | {"seed": 1}, tmp_path / "c", workers=1)
    (rows,) = sim.compare([tmp_path / name for name in "abc"], tmp_path / "all")
    assert [(row["median_ns"], row["calls"]) for row in rows] == [(1073, 200), *[(1101, 200)] * 2]


def test_an_interrupted_run_does_not_promise_to_go_on(cli, monkeypatch):
    def interrupt(*chunk):
        raise KeyboardInterrupt

    monkeypatch.setattr(Workers, "submit", interrupt)
    with open("times.yaml", "w") as file:
        file.write("experiment: latency\n")
    result = cli("run", "times.yaml")
    assert (result.exit_code, "times every point anew" in result.stderr) == (130, True)


def test_a_cluster_is_refused_before_anything_is_sent(tmp_path, monkeypatch):
    monkeypatch.setattr(_Cluster, "capacity", None)
    monkeypatch.setattr(_Cluster, "submit", None)
    with pytest.raises(sim.InputError, match="Leave the scheduler out"):
        sim.run(CONFIG, tmp_path, scheduler="inproc://unused")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"words": {"batch": 2**24}}, "words.batch"),
        ({"words": {"dtype": "int32", "over_guarantee": 1e9}}, "does not fit int32"),
        ({"decoder": {"sigmas": 3}}, "decoder.sigmas"),
        ({"decoder": {"kind": "pairwise"}, "code": {"n": 4000}}, "needs a table"),
    ],
)
def test_what_cannot_be_timed_is_refused(change, message, tmp_path):
    with pytest.raises(sim.InputError, match=message):
        sim.run(CONFIG | change, tmp_path)


def test_a_machine_that_slows_down_within_a_point_is_warned_of(tmp_path, machine, monkeypatch):
    assert sim.run(CONFIG, tmp_path).advice == []
    real = timing.time_reference

    def slower_in_each_round():
        machine.a_word *= 2
        return real()

    monkeypatch.setattr(timing, "time_reference", slower_in_each_round)
    with pytest.warns(UserWarning, match="probably busy"):
        sim.run(CONFIG, tmp_path)


def test_so_is_one_that_slows_down_between_points(tmp_path, monkeypatch):
    times = iter([100] * work.ROUNDS + [180] * work.ROUNDS)
    monkeypatch.setattr(timing, "time_reference", lambda: {next(times): 5})
    with pytest.warns(UserWarning, match="With n = 19, the machine's speed changed"):
        rows = sim.run(CONFIG | {"sweep": {"code.n": [9, 19]}}, tmp_path)
    assert [row["slowdown"] for row in rows] == [1, 1.8]


@pytest.mark.usefixtures("svg_only")
def test_mixed_cases_are_drawn_by_their_real_length_and_decoder(tmp_path):
    cases = [{"code.family": "weight2", "code.n": 12}, {"code.k": 6}, {"code.n": 19}]
    results = sim.run(CONFIG | {"code": {}, "cases": cases}, tmp_path)
    curves = {
        line.get_label(): line.get_xdata().tolist()
        for line in results.figures()["01-latency"].axes[0].lines
    }
    assert curves["the code Construction 1 and the D₁ decoder"] == [9, 19]
    assert curves["the code weight-2 and the weight-2 decoder"] == [12]
    assert [row[3:5] for row in results.table()[1:]] == [
        ["12", "weight2"],
        ["9", "d1"],
        ["19", "d1"],
    ]
