# For `crossbar-ecc recommend`: which code suits these weights, this hardware and these faults?
title: Which code to build
seed: 1
weights: {random: {rows: 128, columns: 126}}   # or {file: layer.npy}
crossbar:
  device: rram_milo
  read_noise: 0.01
  adc_bits: 8
  scale: column
  adc_ranges: column
  parity_read_back: 64                         # in place of a baseline, which costs far more energy
calibration: {baseline: false}
faults: {kind: short, count: 1}
repair: null                                   # no repair between reads: each must be put right
recommend:
  extra_columns: 0.12                          # at most 12% more columns, spares included
  # energy_cost: 1.0                           # at most twice the energy; `area_cost` is alike
  false_alarm: 1e-4                            # `null` tries proven thresholds only
pipeline: {preset: isaac}
budget: {chips: 24, reads: 1000}
