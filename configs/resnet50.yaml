# ResNet-50's convolutions, by agreement with the float model. Needs `pretrained`; downloads 100 MB.
experiment: network
title: ResNet-50 with shorted devices
seed: 1
model: pretrained
pretrained: {name: microsoft/resnet-50, test_samples: 48}   # crops of two photographs
metric: agreement
exclude: [classifier]                    # an image gives it one read, too few to calibrate on
decoder: {thresholds: statistical}
crossbar:
  device: rram_milo
  rows: 256
  columns: 256
  scale: column
  adc_ranges: column
  dac_bits: 8
  adc_bits: 8
  spares: 2
calibration: {reads: 24}                 # images
faults: {kind: short, rate: 2e-6}
repair: {reads: 24, rounds: 1}
budget: {chips: 2}
