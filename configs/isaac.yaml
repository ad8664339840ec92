# ISAAC's mapping, slices and converters, on which a healthy chip is exact to its 16 bits.
#
# Each weight lies in eight 2-bit devices with a digital offset, inputs come a bit at a time, and
# the ADC's step is the smallest product.
#
# Three things differ from ISAAC. Each slice has a tile of its own, where ISAAC's lie side by side
# in one array. The weights' levels lie half a step off ISAAC's. And no column is stored inverted,
# as ISAAC does to keep every sum within its 8-bit ADC, so a sum above 255 of the possible 384 would
# clip.
experiment: throughput
title: ISAAC's arrays
seed: 1
weights: {random: {rows: 128, columns: 125}}
decoder: {thresholds: statistical}
crossbar:
  rows: 128
  columns: 128
  mapping: offset
  g_min_us: 0
  levels: 4
  weight_slices: {count: 8, bits: 2}
  dac_bits: 16
  input_slices: {bits: 1, adc: each}
  adc_bits: 8
  adc_full_scale: 85.33333333333333      # 128 steps of one level, which is 2/3 of a weight
calibration: {reads: 1024}
faults: {kind: short, count: 0}
pipeline: {preset: isaac, decoder: circuit}
budget: {reads: 200}
sweep:
  faults.count: [0, 1]
