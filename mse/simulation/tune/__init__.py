"""`mse tune`: the setting that meets a target, or the best settings that meet the objectives."""
