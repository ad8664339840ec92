"""One array: its devices' state, its reads, and the error to expect of it."""
