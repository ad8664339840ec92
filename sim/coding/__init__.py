"""The `code` and `decoder` sections, a code's figures, and judging verdicts."""
