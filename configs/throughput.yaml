# What the decoder costs in simulated time and energy, with ISAAC's timing.
experiment: throughput
title: The cost in throughput
seed: 1
weights: {random: {rows: 128, columns: 126}}
crossbar: {rows: 128, columns: 129, scale: column, noise: {delta: 0.002}, adc_bits: 12}
pipeline:
  preset: isaac                          # or hermes
  arrivals: {kind: saturated}            # or {kind: poisson, rate_per_us: 8}
  decoder_lanes: 16                      # operations per cycle: an assumption
faults: {kind: short, count: 0}
budget: {reads: 3000}
sweep:
  faults.count: [0, 1]                   # with a short, nearly every read needs a recompute
