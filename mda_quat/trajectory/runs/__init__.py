"""Tell the runs, or replicas, of a trajectory apart."""
