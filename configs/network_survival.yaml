# The digits network over 500 chips, at the rates where it loses about 10 points. Needs `nn`.
experiment: network
title: Winning back a loss of 10 points
seed: 1
decoder: {thresholds: statistical, false_alarm: 1e-4}
crossbar: {device: rram_milo, read_noise: 0.01, dac_bits: 8, adc_bits: 8, spares: 5}
calibration: {reads: 4096}
repair: {reads: 4096, rounds: 3}
budget: {chips: 500}
cases:
  - {faults.kind: short, faults.rate: 1e-4}
  - {faults.kind: stuck_on, faults.rate: 1.8e-2}
