"""Each kind of PyTorch layer, as it runs on chips."""
