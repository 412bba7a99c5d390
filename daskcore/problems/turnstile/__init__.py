"""Linear sketches of matrices whose entries arrive as updates."""
