"""An exact median fit inside one MPI job. Rank 0 schedules, rank 1 runs this, the rest work.

mpirun -n 4 python with_mpi.py INPUT TARGET CHECKPOINT [INTERFACE]
"""

import sys

from dask_mpi import initialize
from distributed import Client

import daskcore as dc

if __name__ == "__main__":
    source, target, checkpoint, *interface = sys.argv[1:]
    initialize(interface=interface[0] if interface else None, nthreads=1, dashboard=False)
    with Client():
        print(dc.quantile_regression(source, target, checkpoint=checkpoint))
