"""Small problems in memory."""
