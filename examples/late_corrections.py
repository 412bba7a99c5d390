"""Two depots report delivery times, a fault is found later, and nobody keeps the records.

Each depot keeps a sketch of 96 kB. Corrections are added to it like any other entries.
"""

import numpy as np

import daskcore as dc

NAMES = ["constant", "distance", "minutes"]
rng = np.random.default_rng(0)

parcels = rng.integers(2**64, size=20_000, dtype=np.uint64)  # tracking numbers, in no order
distance = rng.uniform(1, 30, size=len(parcels))
minutes = 12 + 2.5 * distance + 3 * rng.standard_t(2, size=len(parcels))
# For a while the second depot's scanner wrote milliseconds in place of minutes.
faulty = np.arange(len(parcels)) >= 8_000
reported = np.where(faulty, 60_000 * minutes, minutes)

# The first depot knows the routes, and the second the times: each has a share of every row.
routes = dc.TurnstileSketch(3, p=1, columns=NAMES)
routes.update(parcels[:, None], [0, 1], np.column_stack([np.ones(len(parcels)), distance]))
times = dc.TurnstileSketch(3, p=1, columns=NAMES)
times.update(parcels, 2, reported)
print("As reported:", (routes + times).regress("minutes"), sep="\n")

# The correction takes back what was sent, and sends what should have been.
times.update(parcels[faulty], 2, [-reported[faulty], minutes[faulty]])
fit = (routes + times).regress("minutes")
print("\nAfter the correction:", fit, sep="\n")

exact = dc.lp_regression(distance[:, None], minutes, p=1)
loss = np.abs(minutes - fit.coef[0] - fit.coef[1] * distance).sum()
print(f"\nFrom all the records: constant {exact.intercept:.3f}, distance {exact.coef[0]:.3f}")
print(f"The loss of the fit on the sketch is {loss / exact.loss:.4f} times the least possible.")
