"""What the experiments on whole chips share: their sections, a chip's life, and its costs."""
