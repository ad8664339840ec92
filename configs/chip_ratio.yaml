# Sweep Δ/δ on chips: a low setting locates a stuck cell in one read, and names healthy columns too.
experiment: fault_injection
title: Outcomes on chips against the decoder's Δ/δ
seed: 1
weights: {random: {rows: 128, columns: 126}}
code: {family: construction1}
decoder: {kind: d1, thresholds: tight}
crossbar:
  rows: 128
  columns: 129
  scale: column
  noise: {kind: uniform, delta: 0.002}   # in full-scale weights at full-scale input
  adc_bits: 12
faults: {kind: stuck_on, count: 1}
budget: {chips: 24, reads: 1000}
sweep:
  decoder.ratio: [70, 100, 130, 160, 200, 300, 900, 1500]
