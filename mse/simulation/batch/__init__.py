"""Running many replicates: planning blocks, workers, saved work and the merge into a cube."""
