# A placer of your own, beside the shipped ones, on chips that are born with stuck devices.
experiment: fault_injection
title: My placer beside the shipped ones
weights: {random: {rows: 128, columns: 126}}
decoder: {thresholds: statistical}
crossbar:
  scale: column
  variation: 0.02
  read_noise: 0.01
  adc_bits: 8
  correct_above: 1e9                     # no digital corrections
faults: {kind: stuck_on, rate: 0.01, born: true}
budget: {chips: 20, reads: 1000}
sweep:
  crossbar.programming: [compensated, "my_placer:Signs", placed_rows, placed]
