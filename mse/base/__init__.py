"""What every layer shares: errors, sections of settings, size limits and safe writing."""
