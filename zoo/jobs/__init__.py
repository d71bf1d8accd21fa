"""Many tasks, here, on local processes or on a cluster, with their results kept as they end."""
