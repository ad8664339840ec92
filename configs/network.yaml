# Does a network survive? Accuracy on scikit-learn's digits against the fault rate. Needs `nn`.
experiment: network
title: The digits network on faulty chips
seed: 1
model: digits                            # or my_module:build_model, with `data: {file: data.npz}`
code: {family: construction1}
decoder: {thresholds: statistical, false_alarm: 1e-4}
crossbar: {device: rram_milo, scale: column, read_noise: 0.01, dac_bits: 8, adc_bits: 8, spares: 5}
calibration: {reads: 4096, quantile: 0.9999}
repair: {reads: 4096, rounds: 3}
sampling: stratified                     # at the lowest rates, most chips have no fault
budget: {chips: 40}
cases:                                   # the rate is per device, and a weight has two
  - {faults.kind: short, faults.rate: 1e-5}
  - {faults.kind: short, faults.rate: 3e-5}
  - {faults.kind: short, faults.rate: 1e-4}
  - {faults.kind: short, faults.rate: 3e-4}
  - {faults.kind: short, faults.rate: 1e-3}
  - {faults.kind: stuck_on, faults.rate: 1e-3}
  - {faults.kind: stuck_on, faults.rate: 3e-3}
  - {faults.kind: stuck_on, faults.rate: 1e-2}
  - {faults.kind: stuck_on, faults.rate: 3e-2}
