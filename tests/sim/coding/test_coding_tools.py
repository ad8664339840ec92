"""The pairwise decoder, the Lewis basis, the search and the lower bounds, as configs use them."""

import numpy as np
import pytest
from support import measure

import ecc
import sim

SKEWED = np.array([[1.0, 0.0, 0.0], [0.9, 0.3, 0.0], [0.8, 0.1, 0.2]]) @ ecc.construction1(n=19).H


@pytest.mark.parametrize("family", ["construction1", "mds", "checksum", "weight2", "spherical"])
def test_the_pairwise_decoder_reaches_gamma_under_the_worst_noise(family):
    gamma = ecc.gamma(ecc.FAMILIES[family].build(n=30), 2)
    for outlier in ({"up_to": 2 * gamma}, {"ratio": "worst"}):
        row = measure(
            "threshold_sweep",
            code={"family": family, "n": 30},
            decoder={"kind": "pairwise"},
            noise={"kind": "adversarial"},
            outlier=outlier,
            budget={"trials": 20_000},
        )
        assert row["guarantee_ratio"] == pytest.approx(gamma)
        assert (row["violations"], row["basis"]) == (0, "proven")
        assert row["above_guarantee"] > 9000


def test_on_chips_it_takes_each_columns_delta_and_pays_for_its_table(rng):
    weights, inputs = rng.standard_normal((16, 14)), rng.random((4000, 16))
    hardware = {"noise": {"kind": "extreme", "delta": 0.01}}
    chips = {
        kind: sim.Accelerator(weights, decoder={"kind": kind}, crossbar=hardware)
        for kind in ("d1", "pairwise", "optimal")
    }
    decoders = {kind: chip.tiles[0].decoder() for kind, chip in chips.items()}
    assert np.ptp(decoders["pairwise"].delta) > 0
    assert decoders["pairwise"].guarantee == pytest.approx(decoders["optimal"].guarantee)
    assert decoders["pairwise"].guarantee < decoders["d1"].guarantee
    bits = {kind: sim.price(chip, inputs[:10]).stored_bits for kind, chip in chips.items()}
    assert bits["pairwise"] - bits["d1"] >= 17 * 16 * 3 * 8
    row = measure(
        "fault_injection",
        weights={"random": {"rows": 16, "columns": 14}},
        decoder={"kind": "pairwise"},
        crossbar=hardware,
        faults={"kind": "short", "count": 1, "multiple": 3},
        budget={"chips": 8, "reads": 500},
    )
    assert row["above_guarantee"] > 1000
    assert row["missed"] > 10
    assert row["violations"] == 0


def test_the_lewis_basis_is_offered_where_it_helps_and_does(tmp_path):
    np.save(tmp_path / "h.npy", SKEWED)

    def run(**code):
        config = {"experiment": "threshold_sweep", "budget": {"trials": 10}}
        config["code"] = {"file": str(tmp_path / "h.npy")} | code
        return sim.run(config, tmp_path / "out", workers=1)

    with pytest.warns(UserWarning, match="code.basis: lewis"):
        (given,) = run()
    rebased = run(basis="lewis")
    assert rebased.advice == []
    assert rebased[0]["guarantee_ratio"] < min(given["guarantee_ratio"] / 3, 1.3 * 38.34)
    np.save(tmp_path / "h.npy", ecc.construction1(n=19).H)
    assert run().advice == []


def test_code_shows_the_lower_bounds_the_lewis_basis_and_a_dependent_row(cli):
    np.savetxt("h.csv", np.vstack([SKEWED, SKEWED[0] - SKEWED[1]]), delimiter=",")
    result = cli("code", "h.csv")
    assert f"Γ₁ ≥ 14, Γ₂ ≥ {ecc.gamma_lower_bound(19, 3, 2):.6g}" in result.stdout
    assert "`code.basis: lewis`" in result.stdout
    assert "depends on the others" in result.stderr


def test_code_keeps_every_check_of_a_reed_solomon_matrix(cli):
    np.save("h.npy", np.vander(np.arange(1.0, 34), 8, increasing=True).T)
    assert "n = 33, k = 25, r = 8" in cli("code", "h.npy").stdout
    assert "the file's code of n = 33, without" in cli("code", "h.npy", "--n", 12).stdout


def test_a_config_can_search_for_its_code():
    row = measure("code_comparison", code={"family": "search", "n": 6, "r": 3})
    assert row["gamma2_lower_bound"] < row["gamma2"] == pytest.approx(6, rel=0.01)
