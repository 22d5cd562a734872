"""From fields to indices."""
