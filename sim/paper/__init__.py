"""Song and Cai's paper (arXiv:2603.07117), checked against exact values on one page."""
