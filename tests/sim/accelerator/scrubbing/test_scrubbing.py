"""Scans between reads, and mending in the devices."""

import numpy as np
import pytest
from support import REALISTIC, rms

import sim
from crossbar import Fault
from sim.accelerator import snapshot

WEIGHTS = np.random.default_rng(0).standard_normal((48, 30))
INPUTS = np.random.default_rng(1).random((600, 48))
WIRES = {"wires": {"row_ohm": 2, "column_ohm": 2, "compensation": "program"}}


def made(code="none", scrub=None, faults=None, **hardware):
    chip = sim.Accelerator(
        WEIGHTS,
        code=code,
        decoder=None if code == "none" else {"thresholds": "statistical"},
        crossbar=REALISTIC | {"scale": "column"} | hardware,
        scrub=scrub or {},
        faults=faults,
    )
    chip.calibrate(INPUTS)
    return chip


def error(chip):
    """Of the weights, as reads of single rows show it. A mean input would make it far noisier."""
    return rms(np.mean([chip.read(np.eye(48)).values for _ in range(4)], axis=0) - WEIGHTS)


def stick_idle(chip, row, column):
    chip.inject(
        row, column, "stuck_on", device="negative" if WEIGHTS[row, column] > 0 else "positive"
    )


def live(chip, method, count=30, kind="stuck_on", **options):
    for _ in range(count):
        chip.inject_faults({"kind": kind, "count": 1})
        chip.repair(chip.scrub(), method, **options)
    return chip


@pytest.mark.parametrize("reference", ["syndromes", "weights"])
@pytest.mark.parametrize("code", ["none", "construction1"])
def test_a_scan_names_a_new_fault_until_it_is_repaired(code, reference):
    chip = made(code, {"reference": reference})
    assert not chip.scrub().changed_rows
    stick_idle(chip, 5, 7)
    size = -np.sign(WEIGHTS[5, 7]) * np.abs(WEIGHTS[:, 7]).max()
    for _ in range(2):
        (cell,) = found = chip.scrub()
        assert (cell.row, cell.column, cell.size) == (5, 7, pytest.approx(size, rel=0.1))
    assert [done.action for done in chip.repair(found)] == ["corrected"]
    assert not chip.repair(found)
    assert not chip.scrub().changed_rows


@pytest.mark.parametrize(
    ("scrub", "hardware"),
    [
        ({}, {}),
        ({"adc_range": "fixed"}, {}),
        ({"reads": 4}, {"noise": {"kind": "extreme", "delta": 0.05}}),
        ({}, {"noise": {"kind": "adversarial", "delta": 0.05}}),
        ({}, WIRES | {"dac_bits": 3}),
    ],
    ids=["plain", "fixed range", "column noise", "common noise", "wires"],
)
def test_a_scan_knows_its_own_noise(scrub, hardware):
    chip, alarms, scans = made(scrub=scrub | {"false_alarm": 0.02}, **hardware), 0, 100
    scanner = chip.service(0).scanner
    for _ in range(scans):
        chip.tiles[0].records.syndromes = None
        scanner.store_all()
        rows = scanner.tester.every_row
        readings = scanner.tester.read(rows, 1, "scans")
        alarms += scanner.reference.has_changed(rows, readings, 1, 0.02).sum()
    least = 0 if "adversarial" in str(hardware) else 0.005  # Its allowance is generous.
    assert least <= alarms / (48 * scans) < 0.027


def test_a_scan_sees_only_what_the_adc_shows():
    fine, coarse = made(), made(scrub={"adc_range": 1e4})
    for chip in (fine, coarse):
        stick_idle(chip, 5, 7)
    assert (len(fine.scrub()), len(coarse.scrub())) == (1, 0)


def test_two_faults_in_a_row_are_seldom_taken_for_one(rng):
    chip = made()
    for row in range(48):
        for column in rng.choice(30, 2, replace=False).tolist():
            stick_idle(chip, row, column)
    found, truth = chip.scrub(), {(fault.row, fault.column) for fault in chip.injected}
    assert len(found.changed_rows) == 48
    assert len(found.unexplained_rows) > 30
    assert sum((cell.row, cell.column) not in truth for cell in found) <= 3


def test_a_partner_gives_back_what_the_pair_can_hold_and_needs_no_copy():
    chip = made()
    chip.tiles[0].weights = np.full((48, 30), np.nan)
    for at in ((4, 3), (9, 9)):
        chip.inject(*at, "stuck_on", device="positive")
    done = chip.repair(chip.scrub(), "partner", correct_above=9)
    assert {(each.row, each.column, each.action) for each in done} == {
        (4, 3, "compensated"),
        (9, 9, "compensated"),
    }
    scaled, held = WEIGHTS / np.abs(WEIGHTS).max(axis=0), chip.tiles[0].array.matrix()
    assert scaled[4, 3] * scaled[9, 9] < 0
    for at in ((4, 3), (9, 9)):
        assert held[at] == pytest.approx(max(scaled[at], 0), abs=0.08)


@pytest.mark.parametrize(
    ("code", "hardware"),
    [
        ("none", {}),
        ("construction1", {}),
        ("none", WIRES),
        ("none", {"wires": WIRES["wires"] | {"compensation": "gain"}}),
        ("none", {"rows": 20, "columns": 16, "device": "rram_milo", "levels": 32}),
    ],
    ids=["plain", "code", "programmed wires", "wires with gains", "tiles"],
)
def test_rewriting_keeps_the_chip_as_good_as_new_with_no_digital_work(code, hardware):
    chip, left_alone = made(code, **hardware), made(code, **hardware)
    new = error(chip)
    live(chip, "rewrite")
    left_alone.inject_faults({"kind": "stuck_on", "count": 30})
    assert error(chip) < 1.12 * new < error(left_alone) / 2
    assert chip.digital_share == 0 < chip.upkeep.writes
    assert any(tile.array.routing.moves_rows for tile in chip.tiles)
    assert (chip.read(INPUTS).verdicts >= 0).mean() < 0.01  # The baseline has followed.


def test_rows_keep_their_numbers_when_they_move():
    chip = live(made(), "rewrite")
    moved = int(np.flatnonzero(chip.tiles[0].array.routing.rows != np.arange(48))[0])
    stick_idle(chip, moved, 0)
    assert [(cell.row, cell.column) for cell in chip.scrub()] == [(moved, 0)]
    assert (chip.injected[-1].row, chip.injected[-1].column) == (moved, 0)


def test_it_goes_on_from_the_faults_that_programming_placed():
    born = {"kind": "stuck_on", "rate": 0.02, "born": True}
    chip = made(faults=born, programming="placed")
    new = error(chip)
    assert error(live(chip, "rewrite")) < 1.2 * new


@pytest.mark.parametrize("method", ["auto", "partner", "rewrite"])
@pytest.mark.parametrize("kind", ["short", "dead_column", "dead_row"])
def test_spares_and_then_digital_work_take_what_the_devices_cannot(kind, method):
    chip = made(spares=1, **(WIRES if method == "rewrite" else {}))
    new = error(chip)
    for place in (3, 11):
        chip.inject(place, None if kind == "dead_row" else place, kind)
        chip.repair(chip.scrub(), method)
    assert error(chip) < 1.15 * new
    assert chip.digital_share == pytest.approx(2 / 48 if kind == "dead_row" else 1 / 30)
    assert not chip.scrub().changed_rows


@pytest.mark.parametrize("spares", [0, 1])
@pytest.mark.parametrize("kind", ["short", "dead_column"])
def test_replacing_a_column_loses_no_other_fault_of_the_same_scan(kind, spares):
    chip = made(spares=spares)
    new = error(chip)
    for at in ((5, 7), (20, 11), (33, 2)):
        stick_idle(chip, *at)
    chip.inject(9, 15, kind)
    chip.repair(chip.scrub())
    assert {*chip.tiles[0].corrections.errors} == {(5, 7), (20, 11), (33, 2)}
    assert error(chip) < 1.1 * new


@pytest.mark.parametrize("kind", ["dead_row", "dead_column"])
def test_a_refresh_does_not_take_in_a_dead_line(kind):
    chip = made()
    new = error(chip)
    chip.inject(3, 0, kind)
    chip.refresh()
    assert error(chip) < 1.1 * new
    assert not chip.scrub().changed_rows


@pytest.mark.parametrize(
    "hardware", [{"levels": 4}, {"device": "pcm", "drift_compensation": False, "drift_s": 1e3}]
)
def test_the_hosts_weights_allow_for_levels_and_for_the_loss_by_drift(hardware):
    chip = made(scrub={"reference": "weights"}, **hardware)
    stick_idle(chip, 5, 7)
    assert [(cell.row, cell.column) for cell in chip.scrub()] == [(5, 7)]


@pytest.mark.parametrize("reference", ["syndromes", "weights"])
def test_a_chip_that_has_lost_every_row_can_still_be_looked_after(reference):
    chip = made(scrub={"reference": reference})
    chip.inject_faults({"kind": "dead_row", "rate": 1})
    for _ in range(2):
        chip.repair(chip.scrub(), "rewrite")
        chip.refresh()
    assert chip.digital_share == 1
    assert error(chip) < 0.05


def test_a_spare_is_verified_when_it_is_taken():
    chip = made(spares=1)
    new = error(chip)
    chip.tiles[0].array.inject(Fault("stuck_at", 7, 30, conductance_us=300.0))
    chip.inject(3, 3, "short")
    chip.repair(chip.scrub())
    assert error(chip) < 1.1 * new
    assert list(chip.tiles[0].corrections.errors) == [(7, 3)]


def test_no_device_is_written_beyond_its_endurance(monkeypatch):
    chip, writes = made(endurance=6), np.ones((48, 30))
    pairs = chip.tiles[0].array.truth.pairs
    write = pairs.write
    monkeypatch.setattr(pairs, "write", lambda *of: (np.add.at(writes, of[:2], 1), write(*of)))
    new = error(chip)
    live(chip, "rewrite", 90, correct_above=0.1)
    assert (writes.max(), 2 * (writes - 1).sum()) == (6, chip.upkeep.writes)
    assert chip.digital_share > 0
    assert error(chip) < 1.3 * new
    with pytest.warns(sim.ChipWarning, match="endurance"):
        chip.refresh()


def test_scans_follow_drift_and_a_refresh_undoes_it():
    chip = made(device="pcm")
    new = error(chip)
    for seconds in np.geomspace(10, 1e8, 40):
        chip.drift_to(seconds)
        assert not chip.scrub().changed_rows
    old = error(chip)
    chip.drift_to(1.2e8)
    stick_idle(chip, 5, 7)
    assert [(cell.row, cell.column) for cell in chip.scrub()] == [(5, 7)]
    chip.refresh()
    assert error(chip) < 1.1 * new < old
    assert not chip.scrub().changed_rows
    with pytest.raises(ValueError, match="before the refresh"):
        chip.drift_to(5)


def test_hits_in_ordinary_reads_start_a_scan_of_their_tile():
    chip = made("construction1", rows=24)
    stick_idle(chip, 5, 7)
    assert not chip.scrub(after=chip.read(INPUTS[:7]))
    chip.inject(30, 2, "short")
    assert [(cell.row, cell.column) for cell in chip.scrub(after=chip.read(INPUTS))][-1:] == [
        (30, 2)
    ]


def test_a_diagnosis_from_ordinary_reads_can_be_mended_in_the_devices(rng):
    chip = sim.Accelerator(WEIGHTS, crossbar=REALISTIC)
    chip.calibrate(inputs := rng.random((4096, 48)))
    new = error(chip)
    chip.inject_faults({"kind": "stuck_on", "count": 12})
    chip.repair(chip.diagnose(inputs), "rewrite")
    assert error(chip) < 1.1 * new
    assert (chip.digital_share, list(chip.diagnose(inputs))) == (0, [])


def test_every_scan_and_every_record_is_charged():
    chip, once = made(), {"spread_over_reads": 1}
    assert sim.price(chip, INPUTS).host_memory == {
        "copy": 8 * 48 * 30,
        "syndromes": 16 * 3 * 78,
        "line sizes": 16 * 78,
        "row counters": 16 * 48,
    }
    chip.scrub()
    price = sim.price(chip, INPUTS, pipeline=once)
    on_host, reads = 0.8 + 0.1 + 2.5, 48 * 16
    arithmetic = (reads * 30 + 48 * 30 * 6) * on_host
    assert price.parts["scans"] == pytest.approx(
        reads * (price.bare_energy_pj + 30 * 64) + arithmetic
    )
    price = sim.price(live(chip, "rewrite"), INPUTS, pipeline=once)
    assert price.memory["known pairs"] >= 25 * (6 + 5 + 48)
    assert price.memory["row order"] == 48 * 6
    assert price.parts["mending"] > 500 * chip.upkeep.writes


@pytest.mark.parametrize("hardware", [WIRES, {"device": "pcm"}], ids=["wires", "pcm"])
def test_a_saved_chip_goes_on_as_it_would_have(hardware):
    chip = made(spares=1, **hardware)
    if "device" in hardware:
        chip.drift_to(5.0)
    live(live(chip, "rewrite", 8), "rewrite", 1, "short")
    loaded = snapshot.restored(snapshot.snapshot(chip), WEIGHTS, made(spares=1, **hardware))
    outputs = [live(each, "rewrite", 3).read(INPUTS).values for each in (chip, loaded)]
    assert rms(np.subtract(*outputs)) < 0.01


def test_a_scan_needs_its_section_and_a_calibration():
    with pytest.raises(ValueError, match=r"scrub=\{\}"):
        sim.Accelerator(WEIGHTS).scrub()
    with pytest.raises(ValueError, match="calibrate"):
        sim.Accelerator(WEIGHTS, scrub={}).scrub()


@pytest.mark.parametrize("method", ["rewrite", "partner"])
def test_read_back_parity_follows_each_row_that_is_mended(method):
    def mismatch(chip):
        (tile,) = chip.tiles
        return rms(
            (tile.array.matrix() * tile.gains - tile.corrections.of_all((48, 31)) * tile.gains)
            @ tile.code.H.T
        )

    hardware = {"scale": "column", "variation": 0.03, "parity_read_back": 64}
    chip = sim.Accelerator(WEIGHTS, code="detection", crossbar=hardware, scrub={})
    chip.calibrate(INPUTS, baseline=False)
    new, agreed = error(chip), mismatch(chip)
    live(chip, method, 40)
    assert mismatch(chip) < 1.6 * agreed
    assert error(chip) < (1.15 if method == "rewrite" else 2) * new
    loaded = sim.Accelerator(WEIGHTS, **vars(chip.spec))
    loaded.resume(chip.history())
    assert np.array_equal(loaded.tiles[0].weights, chip.tiles[0].weights)


def test_scans_on_the_shared_circuit_leave_the_host_out_and_queue_for_it():
    chip = sim.Accelerator(
        WEIGHTS,
        code="none",
        decoder={"kind": "integer"},
        crossbar=REALISTIC | {"rows": 12},
        scrub={},
    )
    chip.calibrate(INPUTS)
    stick_idle(chip, 5, 7)
    assert [(cell.row, cell.column) for cell in chip.scrub()] == [(5, 7)]
    del (
        chip.upkeep.jobs["scans"],
        chip.upkeep.jobs["calibration"],
    )  # The looks, which are the host's.

    def priced(**pipeline):
        return sim.price(
            chip, INPUTS, pipeline={"decoder": "circuit", "spread_over_reads": 1} | pipeline
        )

    shared, each_its_own = priced(clock_ghz=0.1), priced(clock_ghz=0.1, tiles_per_decoder=1)
    assert priced(host_pj=0).parts["scans"] == shared.parts["scans"]
    assert each_its_own.area_parts["decoder"] > 2 * shared.area_parts["decoder"]
    # A word of 30 samples keeps the unit for 34 cycles, and each read gives four words.
    assert shared.period_ns == pytest.approx(100 + 12 * 16 * 4 * 340)
    assert each_its_own.period_ns == pytest.approx(100 + 12 * 16 * 340)


def test_a_model_is_scrubbed_saved_and_refreshed():
    import torch

    def converted():
        return sim.nn.convert(model, code="none", crossbar=REALISTIC, scrub={}, progress=False)

    torch.manual_seed(0)
    model, batch = torch.nn.Sequential(torch.nn.Linear(24, 16)), torch.rand(300, 24)
    analog, loaded = converted(), converted()
    sim.nn.calibrate(analog, batch, progress=False)
    sim.nn.inject(analog, {"kind": "stuck_on", "count": 8})
    faulty = (analog(batch) - model(batch)).norm()
    sim.nn.repair(analog, sim.nn.scrub(analog), "rewrite")
    loaded.load_state_dict(analog.state_dict())
    torch.testing.assert_close(loaded(batch), analog(batch))
    sim.nn.refresh(loaded)
    assert (loaded(batch) - model(batch)).norm() < faulty / 2
