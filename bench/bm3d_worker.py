"""Runs the bm3d package in its own environment: bm3d_worker.py FILE SIGMA. Prints CPU seconds."""

import sys
import time

import bm3d
import numpy as np

file, sigma = sys.argv[1], float(sys.argv[2])
noisy = np.load(file).astype(np.float64) / 255
start = time.process_time()
result = (bm3d.bm3d_rgb if noisy.shape[-1] == 3 else bm3d.bm3d)(noisy.squeeze(), sigma / 255)
print(time.process_time() - start)
np.save(file, 255 * result.reshape(noisy.shape))
