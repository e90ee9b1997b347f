"""From a cube to performance metrics, their Monte Carlo errors, and verdicts on objectives."""
