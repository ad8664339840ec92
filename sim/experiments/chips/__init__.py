"""What the experiments on whole chips share: their settings, workloads, sampling and report."""
