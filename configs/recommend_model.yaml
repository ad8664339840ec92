# For `crossbar-ecc recommend`: my model has 1% stuck in five years. Which protection? Needs `nn`.
title: Which protection for the digits network
seed: 1
model: digits                            # or my_module:build_model, with `data: {file: data.npz}`
crossbar: {device: rram_milo, scale: tile, read_noise: 0.01, dac_bits: 8, adc_bits: 8}
calibration: {reads: 4096, quantile: 0.9999}
life: {years: 5, reads_per_s: 1e6, checkpoints: 2}
faults: {kind: stuck_on, rate: 0.01}     # the share that is broken by the end
recommend:
  energy_cost: 0.1                       # at most 10% more energy; `area_cost` is alike
  # target: {metric: 0.97}               # the cheapest that keeps 97% accuracy, and not the best
pipeline: {preset: isaac}
budget: {chips: 20}
