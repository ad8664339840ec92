# What is caught behind real wires: against the fault's size, with and without input slices.
experiment: fault_injection
title: Faults behind real wires
seed: 1
weights: {random: {rows: 128, columns: 126}}
decoder: {thresholds: statistical, false_alarm: 1e-4}
crossbar:
  scale: column
  variation: 0.02
  read_noise: 0.01
  dac_bits: 8
  adc_bits: 8
faults: {kind: short, count: 1}
calibration: {reads: 4096}
repair: {reads: 4096, rounds: 1}
budget: {chips: 12, reads: 500}
cases:                                   # Ω per segment
  - {crossbar.wires: {}}
  - {crossbar.wires: {row_ohm: 0.35, column_ohm: 0.32, compensation: program}}
  - {crossbar.wires: {row_ohm: 1, column_ohm: 1, compensation: program}}
  - {crossbar.wires: {row_ohm: 2.5, column_ohm: 2.5, compensation: program}}
sweep:
  crossbar.input_slices: [null, {bits: 1}]
  faults.multiple: [2, 4, 10, 25, 100]   # of g_max; stuck devices on the Daffodil chip are at 4
