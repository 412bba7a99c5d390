"""One module for each kind of thing that a summary preserves, with `measure(summary, passes)`."""
