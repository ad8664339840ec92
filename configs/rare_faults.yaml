# Shorts from one in a billion devices up. Stratified sampling makes each rate cost the same.
experiment: fault_injection
title: Rare shorts
seed: 1
weights: {random: {rows: 128, columns: 126}}
decoder: {thresholds: statistical}
crossbar: {scale: tile, variation: 0.02, read_noise: 0.01, adc_bits: 8}
faults: {kind: short, rate: 1e-6}        # per device; a short conducts 100 times g_max
sampling: stratified
budget: {chips: 100, reads: 1000}
sweep:
  faults.rate: [1e-9, 1e-7, 1e-6, 1e-5, 1e-4]
