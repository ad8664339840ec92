# Everything at once: wires, manufacturing defects, ten years of wear, and transients.
experiment: lifetime
title: A chip that meets every fault
seed: 1
weights: {random: {rows: 128, columns: 126}}
code: {family: detection}                # one checksum column,
decoder: {thresholds: statistical, correction: retry}     # and a second read after a hit
crossbar:
  scale: column
  variation: 0.02
  read_noise: 0.01
  adc_bits: 8
  wires: {row_ohm: 0.35, column_ohm: 0.32, compensation: program}
  programming: placed_rows               # rewriting needs the table of rows anyway
  parity_read_back: 64
  correction_table: {cells: 0}           # no room for digital corrections
calibration: {baseline: false}
pipeline: {decoder: circuit, decoder_lanes: 8, scans_on_host: true}
life: {years: 10, reads_per_s: 1e6}
faults:
  - {kind: stuck_on, rate: 0.0175, born: true}
  - {kind: stuck_on, rate: 0.01}         # the share that breaks in use, by the end
  - {kind: transient, rate: 0.01}        # a short of 100 times g_max, in 1% of the reads
scrub: {every_s: 60, reads: 16}
repair: {method: rewrite}
budget: {chips: 20, reads: 5000}
