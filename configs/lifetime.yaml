# Ten years of a chip whose devices stick on one by one, under each way of mending it.
experiment: lifetime
title: A chip's life
seed: 1
weights: {random: {rows: 128, columns: 126}}
code: {family: none}                     # scans need no parity columns
crossbar:
  scale: column
  variation: 0.02
  read_noise: 0.01
  adc_bits: 8
  wires: {row_ohm: 0.35, column_ohm: 0.32, compensation: program}
  correction_table: {cells: 0}           # no room for digital corrections
life: {years: 10, reads_per_s: 1e6}
faults: {kind: stuck_on, rate: 0.01}     # the share that is broken by the end
scrub: {every_s: 60, reads: 16}
budget: {chips: 20}
cases:
  - {repair: {method: rewrite}}
  - {repair: {method: rewrite}, scrub.reference: weights}
  - {repair: {method: rewrite}, crossbar.correction_table.cells: 16}
  - {repair: {method: partner}}
  - {repair: {method: digital}, crossbar.correction_table.cells: 512}
  - {scrub: null, crossbar.copies: {count: 3, combine: mean}}
