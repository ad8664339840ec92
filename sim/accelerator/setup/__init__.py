"""From weights to a working chip: scaling, tiling, programming and calibration."""
