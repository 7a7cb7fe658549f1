"""``python -m depam_dask`` is the ``depam`` command."""

from depam_dask.cli.main import main

if __name__ == "__main__":
    main()
