# Shaped like ISAAC: 16-bit weights in eight 2-bit slices, and 16-bit inputs a bit at a time.
# ISAAC keeps a slice in one offset cell, with the slices side by side in one array, and its ADC
# counts levels exactly. Here a slice is a pair of devices on a tile of its own, parity devices are
# analog, and the ADC's range is calibrated. The wires and the noise are not from its paper.
experiment: throughput
title: A chip shaped like ISAAC
seed: 1
weights: {random: {rows: 128, columns: 125}}
decoder: {thresholds: statistical}
crossbar:
  rows: 128
  columns: 128
  scale: column
  weight_slices: {count: 8, bits: 2}
  dac_bits: 16
  input_slices: {bits: 1, adc: each}
  adc_bits: 8
  wires: {row_ohm: 0.35, column_ohm: 0.32, compensation: program}
  variation: 0.02
  read_noise: 0.01
calibration: {reads: 1024}
faults: {kind: short, count: 0}
pipeline: {preset: isaac, decoder: circuit}
budget: {reads: 200}
sweep:
  faults.count: [0, 1]
