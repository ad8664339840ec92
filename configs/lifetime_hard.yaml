# Harder lives: more faults, other kinds, PCM, and an ADC that cannot change its range.
experiment: lifetime
title: Harder lives
seed: 1
weights: {random: {rows: 128, columns: 126}}
code: {family: none}
crossbar:
  scale: column
  variation: 0.02
  read_noise: 0.01
  adc_bits: 8
  wires: {row_ohm: 0.35, column_ohm: 0.32, compensation: program}
life: {years: 10, reads_per_s: 1e6, looks: 48}
faults: {kind: stuck_on, rate: 0.01}
scrub: {every_s: 60, reads: 16}
repair: {method: rewrite}
budget: {chips: 20}
cases:
  - {faults.rate: 0.02}
  - {faults.rate: 0.04}
  - {faults: {kind: stuck_off, rate: 0.06}}
  - {scrub.adc_range: fixed}
  - faults: {kind: stuck_at, conductance_us: 940, rate: 0.001}   # like the Daffodil chip's
    crossbar.g_min_us: 133
    crossbar.g_max_us: 233
  - faults: {kind: stuck_at, conductance_us: 940, rate: 0.025}   # at that chip's own rate
    crossbar.g_min_us: 133
    crossbar.g_max_us: 233
  - {crossbar.device: pcm, refresh: {every_s: 86400}}
