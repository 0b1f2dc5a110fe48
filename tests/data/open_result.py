#!/usr/bin/env python3
"""Print the kind of a result and its numbers, got as docs/formats.md tells users to get them."""

import sys

import numpy as np
import scipy.io

path = sys.argv[1]
result = np.load(path) if path.endswith(".npz") else scipy.io.loadmat(path)
kind = result["kind"].item()
if "K" in result:
    gain = result["K"][1]
else:
    gain = result["K_coefficients"][1] @ result["K_basis"].T
    gain = gain.T if kind == "kalman" else gain
scalars = [result[key].item() for key in ["format_version", "converged", "columns", "tolerance"]]
numbers = [*scalars, *result["t"].ravel(), *gain.ravel("F"), *result["L"].ravel("F")]
print(kind, *map(float, numbers))
