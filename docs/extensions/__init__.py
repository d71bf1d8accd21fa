"""What the manual's site adds to Sphinx."""
