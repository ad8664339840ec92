# ResNet-50's convolutions, by agreement with the float model. Needs `pretrained`; downloads 100 MB.
#
# Measured: a healthy chip agrees with the float model on 75% of the crops. With the shorts, that is
# 0% with no code, 2% with correction in each read, and 70% after repair. The first chip takes 110%
# more energy, 11% less throughput and 1,941% more area than a bare array. The float model is itself
# unsure of many crops, so give it your own images for a figure to publish.
experiment: network
title: ResNet-50 with shorted devices
seed: 1
model: pretrained
pretrained: {name: microsoft/resnet-50, test_samples: 32}   # crops of two photographs
metric: agreement
exclude: [classifier]                    # an image gives it one read, too few to calibrate on
decoder: {thresholds: statistical}
crossbar:
  variation: 0.002                       # on `rram_milo`, even a healthy chip agrees on nothing
  rows: 256
  columns: 256
  scale: column
  adc_ranges: column
  dac_bits: 10
  adc_bits: 10
  spares: 2
calibration: {reads: 16, quantile: 1}    # images
faults: {kind: short, rate: 1e-5}
repair: {reads: 16, rounds: 1}
budget: {chips: 2}                       # minutes each; narrow intervals take twenty or more
