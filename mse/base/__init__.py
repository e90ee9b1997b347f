"""What every layer shares: errors, the kernel decorator, random streams."""
