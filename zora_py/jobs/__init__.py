"""Running jobs: the queue, the runner, the failover controller and handoff bundles."""
