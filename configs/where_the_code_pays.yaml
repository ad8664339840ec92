# Silent errors under nine protections, by the ADC's bits, the noise, and how long a short lasts.
experiment: fault_injection
title: Where the code pays
seed: 1
weights: {random: {rows: 128, columns: 126}}
decoder: {thresholds: statistical, correction: retry}
crossbar: {variation: 0.02, read_noise: 0.01, parity_read_back: 64}
calibration: {baseline: false, reads: 2048}
pipeline: {decoder: circuit, decoder_lanes: 8, wired: true}
budget: {chips: 20, reads: 1000}
cases:
  # With the right to read again: after clipping, or after a checksum's or a code's alarm.
  - &clipping {code.family: none, decoder: {correction: retry}}
  - &checksum {code.family: detection}
  - &code {code.family: construction1}
  - &weight2 {code.family: weight2}
  # Without it. A checksum can then only flag the read. `verify` has no circuit.
  - &flagging {code.family: detection, decoder.correction: none}
  - &recomputing {code.family: construction1, decoder.correction: recompute}
  - &verifying {<<: *recomputing, decoder.verify: true, pipeline: {}}
  - &weight2_recomputing {code.family: weight2, decoder.correction: recompute}
  - &copies {code.family: none, decoder: {}, crossbar.copies: 3}
  # The same on quieter devices.
  - {<<: [*clipping, &quiet {crossbar.variation: 0.002, crossbar.read_noise: 0.002}]}
  - {<<: [*checksum, *quiet]}
  - {<<: [*code, *quiet]}
  - {<<: [*weight2, *quiet]}
  - {<<: [*flagging, *quiet]}
  - {<<: [*recomputing, *quiet]}
  - {<<: [*verifying, *quiet]}
  - {<<: [*weight2_recomputing, *quiet]}
  - {<<: [*copies, *quiet]}
sweep:
  faults:
    - {kind: transient, rate: 1e-9, multiple: {from: 2, to: 100}}
    - {kind: short, count: 1, multiple: {from: 2, to: 100}}
  crossbar.adc_bits: [6, 8, 10]
