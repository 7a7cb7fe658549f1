# One DATARMOR (Ifremer) node, which holds the driver and the workers.
# From the login node:  depam submit AUDIO -o STORE --cluster datarmor-local
# Inside a job or a JupyterHub session:  depam run AUDIO -o STORE --cluster datarmor-local
# The values come from public configurations. This file has not been run on DATARMOR.

depam:
  local: true  # no worker jobs

# The job of `depam submit`. A run takes fewer cores and less memory if it was given fewer.
jobqueue:
  pbs:
    queue: mpi_1
    resource-spec: select=1:ncpus=28:mem=120GB
    walltime: "48:00:00"
    cores: 28
    memory: 120GB
    job-extra-directives: ["-m n"]  # no mail

# Nodes have no disk and $TMPDIR is in memory, so spilling would free nothing.
distributed:
  worker:
    memory:
      target: false
      spill: false
      pause: 0.9
      terminate: 0.95
