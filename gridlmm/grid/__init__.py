"""From tasks to a Dask graph: clusters, progress and the dashboard."""
