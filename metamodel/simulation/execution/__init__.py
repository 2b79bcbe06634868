"""Running a simulator: in this process, in workers or on a cluster, with a store."""
