"""Which 4 of 40 sensors are enough to rebuild the rest, when some of them glitch?

Least squares spends its choices on the glitching sensors, whose rare spikes dominate a sum of
squares. The entrywise ℓ1 norm picks one sensor for each of the four processes.
"""

import dask.array as da
import numpy as np

import daskcore as dc

rng = np.random.default_rng(0)
n_readings, processes = 50_000, ("heat", "flow", "load", "hum")
readings = np.repeat(rng.normal(size=(n_readings, 4)), 10, axis=1)
readings += 0.1 * rng.normal(size=readings.shape)
for sensor in (1, 2, 3):
    readings[rng.choice(n_readings, 20), sensor] = 500
names = [f"{process}-{number}" for process in processes for number in range(10)]
X = dc.Matrix(da.from_array(readings, chunks=(10_000, -1)), names)

robust = dc.select_columns(X, k=4, p=1)
squares = dc.select_columns(X, k=4, p=2)
print(robust, end="\n\n")

for label, selection in (("ℓ1", robust), ("ℓ2", squares)):
    rebuilt = readings[:, selection.indices] @ selection.coefficients(X, size=5000).compute()
    misfit = np.abs(readings - rebuilt).mean()
    print(f"{label} chooses {', '.join(selection.names)}: mean absolute error {misfit:.3f}")
