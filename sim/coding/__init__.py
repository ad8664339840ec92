"""The `code` and `decoder` sections, a code's figures, and the scoring of a decoder's verdicts."""
