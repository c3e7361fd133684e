"""Which provider takes a job: the registry, health, the task classifier and the router."""
