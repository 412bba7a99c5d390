"""An exact median fit on workers that dask-jobqueue gets from Slurm.

python with_jobqueue.py INPUT TARGET CHECKPOINT [INTERFACE]
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import daskcore as dc

if __name__ == "__main__":
    source, target, checkpoint, *interface = sys.argv[1:]
    cluster = SLURMCluster(
        cores=1,
        memory="1GB",
        walltime="00:30:00",
        interface=interface[0] if interface else None,  # such as ib0, or lo on one machine
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        log_directory="dask-logs",
    )
    with cluster, Client(cluster):
        cluster.scale(jobs=2)
        print(dc.quantile_regression(source, target, checkpoint=checkpoint))
