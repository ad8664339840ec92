# Shaped like PRIME: 8-bit weights at 4 bits a cell, 6-bit inputs in slices of 3, and a 6-bit ADC.
# The figures are those of CrossSim's preset. Here each slice is a pair of devices on a tile of its
# own, parity devices are analog, and the ADC's range is calibrated. The noise is not from its paper.
experiment: fault_injection
title: A chip shaped like PRIME
seed: 1
weights: {random: {rows: 256, columns: 253}}
decoder: {thresholds: statistical}
crossbar:
  rows: 256
  columns: 256
  scale: column
  weight_slices: {count: 2, bits: 4}
  dac_bits: 6
  input_slices: {bits: 3, adc: each}
  adc_bits: 6
  variation: 0.02
  read_noise: 0.01
faults: {kind: short, count: 1}
budget: {chips: 20, reads: 500}
sweep:
  crossbar.adc_bits: [6, 8]              # with 6 bits, most shorts are lost in the rounding
