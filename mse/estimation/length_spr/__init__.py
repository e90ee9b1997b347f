"""The spawning potential ratio, estimated from samples of lengths alone."""
