# Workers as Slurm jobs, through dask-jobqueue (the `slurm` extra).
kind: slurm
workers: null    # jobs; null is 1
timeout: null    # seconds to go without any worker; null is 6 hours
dashboard: null  # a port on loopback for Dask's dashboard, which needs bokeh

# The rest are keywords of dask_jobqueue.SLURMCluster; +cluster.NAME=VALUE adds another. Null keeps its default.
cores: null      # for each job; null is 1
memory: null     # for each job; null is 2GB
walltime: null   # such as 12:00:00
queue: null
account: null
interface: null  # the network on which workers reach the scheduler, such as ib0
job_extra_directives: null
job_script_prologue: null
