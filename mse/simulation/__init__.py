"""The closed loop, conditioning, batches and tuning."""
