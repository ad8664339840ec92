"""What a tile learns about itself from its reads and its data sheet."""
