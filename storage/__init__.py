"""Files to lazy matrices, one reader for each format, and the format of saved summaries."""
