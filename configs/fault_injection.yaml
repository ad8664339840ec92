# One fault on each chip: a short is located, and a stuck cell is too small to see in one read.
experiment: fault_injection
title: Locating faults on a chip
seed: 1
weights: {random: {rows: 128, columns: 126}}   # or {file: layer.npy}, as inputs × outputs
inputs: {distribution: uniform}                # or {file: inputs.npy}, one vector in each row
code: {family: construction1}                  # `none` gives the unprotected chip
decoder: {kind: d1, thresholds: tight, correction: recompute}
crossbar:
  rows: 128
  columns: 129                                 # of one tile, parity included
  scale: column                                # each column's largest weight is full scale
  noise: {kind: uniform, delta: 0.002}         # in full-scale weights at full-scale input
  adc_bits: 12
faults: {kind: short, count: 1}                # per chip; or `rate` per device
budget: {chips: 100, reads: 1000}
sweep:
  faults.kind: [short, dead_column, stuck_on]
