# DATARMOR (Ifremer), with a whole node for each worker job:
#   depam submit AUDIO -o STORE --cluster datarmor --jobs 4
# The values come from public configurations. This file has not been run on DATARMOR.

jobqueue:
  pbs:
    queue: mpi_1
    resource-spec: select=1:ncpus=28:mem=120GB
    walltime: "12:00:00"
    cores: 28
    processes: 7
    memory: 120GB
    interface: ib0
    death-timeout: 300
    local-directory: $TMPDIR
    job-extra-directives: ["-m n"]  # no mail

# Nodes have no disk and $TMPDIR is in memory, so spilling would free nothing.
distributed:
  worker:
    memory:
      target: false
      spill: false
      pause: 0.9
      terminate: 0.95

# The job of `depam submit`, which holds the scheduler and submits the worker jobs.
depam:
  driver:
    queue: sequentiel
    resource-spec: select=1:ncpus=1:mem=8GB
    walltime: "48:00:00"
