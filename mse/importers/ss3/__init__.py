"""Stock Synthesis reports. Start at `ss3`."""
