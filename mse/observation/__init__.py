"""From the truth to data: catch, indices and compositions."""
