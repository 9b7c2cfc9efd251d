"""From units of work to a Dask graph: clusters, progress and the dashboard."""
