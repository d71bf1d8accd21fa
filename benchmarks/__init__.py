"""Speed measurements and replications. Run each as `python -m benchmarks.NAME`, with ZOO_DATA set."""
