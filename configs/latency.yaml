# How long does a decoder take on this machine, against the code's length?
experiment: latency
title: Decoder latency
code: {family: construction1}
words:
  batch: 1              # words in each call from Python
  outliers: 0.01        # the share of the words that have an outlier
  over_guarantee: 2     # its size, over the decoder's Δ
  dtype: float64
sweep:
  decoder.kind: [d1, pairwise]
  code.n: [9, 33, 129, 513, 2049]
