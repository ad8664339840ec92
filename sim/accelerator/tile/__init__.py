"""One tile's read: encoding, thresholds, decoding and correction."""
