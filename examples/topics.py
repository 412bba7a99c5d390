"""What are 200,000 support tickets about, when one subject has only 60 of them?

Two passes find all four topics. So does a coreset of 1,000 tickets, with no further pass. A
uniform sample of that size most likely holds no ticket on the rare subject.
"""

import dask.array as da
import numpy as np

import daskcore as dc

subjects = [
    "invoice refund charge card receipt",
    "password login reset locked email",
    "parcel courier late tracking address",
    "battery smoke hot swollen recall",
]
words = [*" ".join(subjects).split(), "please", "thanks", "help", "today"]
planted = np.hstack([np.kron(np.eye(4), [6, 4, 3, 2, 1]), np.ones((4, 4))]) / 20

rng = np.random.default_rng(0)
labels = rng.permutation(np.repeat(range(4), [100_000, 60_000, 39_940, 60]))
counts = rng.multinomial(15, planted[labels])
X = dc.Matrix(da.from_array(counts, chunks=(50_000, -1)), words)

coreset, sample = dc.summarize(X, [dc.LineFilter(p=3, size=1000), dc.Uniform(1000)])
for name, source in [("All tickets", X), ("LineFilter", coreset), ("Uniform sample", sample)]:
    model = dc.topic_model(source, k=4)
    rare = np.count_nonzero(model.predict(counts) == 3)
    print(f"{name}, in {model.passes} passes:\n{model.describe(4)}")
    print(f"{rare:,} tickets belong to the last topic.\n")
