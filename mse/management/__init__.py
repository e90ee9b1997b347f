"""From stock status to catch: rules, limits, allocation and implementation."""
