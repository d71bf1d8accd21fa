"""From one posterior to the next, as prices arrive."""
