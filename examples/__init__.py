"""Commands that write the example reports."""
