"""Write a Zarr matrix for the other scripts: python make_data.py data.zarr"""

import sys

import numpy as np
import zarr

rng = np.random.default_rng(0)
X = rng.standard_t(3, size=(2_000_000, 4))
X[:, 3] = X[:, :3] @ [2, -1, 0.5] + rng.standard_cauchy(len(X))
zarr.create_array(sys.argv[1], data=X, chunks=(100_000, 4), attributes={"columns": list("abcy")})
