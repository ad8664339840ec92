"""The config sections that describe a chip, and the layout of tiles that follows from them."""
