"""Work in other processes and on Dask clusters, for long runs, experiments and compiling."""
