"""The formats of what is stored: fit files, their migration, and packed arrays."""
