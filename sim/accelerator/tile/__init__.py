"""One tile of a chip, and the steps of its reads: encoding, decoding and correction."""
