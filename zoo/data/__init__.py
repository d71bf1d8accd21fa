"""From files to labelled prices."""
