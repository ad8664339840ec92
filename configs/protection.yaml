# Programming, copies of the array, a digital copy and the code, each with its price.
experiment: fault_injection
title: Ways to protect a chip
seed: 1
weights: {random: {rows: 128, columns: 126}}
decoder: {thresholds: statistical}
crossbar:
  scale: tile
  variation: 0.02
  read_noise: 0.01
  adc_bits: 8
  wires: {row_ohm: 0.35, column_ohm: 0.32, compensation: program}
calibration: {reads: 16384}
faults:
  - {kind: stuck_on, rate: 0.0175, born: true}
  - {kind: stuck_on, rate: 0.005}        # these appear in use
  - {kind: transient, rate: 0.01}        # a short for one read, in 1% of the reads
budget: {chips: 20, reads: 2000}
cases:                                   # each table of corrections has room for what it meets
  - {code.family: none, crossbar.programming: placed, crossbar.correction_table: {cells: 0}}
  - {code.family: none, crossbar.programming: plain, crossbar.copies: {count: 3, combine: mean}}
  - {code.family: none, crossbar.programming: plain, crossbar.copies: {count: 3, combine: vote}}
  - code.family: none
    crossbar.programming: placed
    crossbar.copies: {count: 3, combine: vote}
    crossbar.correction_table: {cells: 0}
  - code.family: none
    crossbar.programming: plain
    repair: {reference: weights, reads: 1000}
    crossbar.correction_table: {cells: 1024}
  - code.family: construction1
    crossbar.programming: plain
    repair: {reference: syndromes}
    decoder.correction: subtract         # `recompute` would need a digital copy of the weights
    crossbar.correction_table: {cells: 512}
  - code.family: construction1
    crossbar.programming: placed
    repair: {reference: syndromes}
    decoder.correction: subtract
    crossbar.correction_table: {cells: 256}
  - code.family: construction1
    crossbar.programming: placed
    repair: {reference: weights, reads: 1000}
    decoder.correction: recompute
    crossbar.correction_table: {cells: 256}
