"""The formats of what is stored: fit files, and packed arrays."""
