"""From a sweep's settings to jobs, and from jobs to tasks that any scheduler can run."""
