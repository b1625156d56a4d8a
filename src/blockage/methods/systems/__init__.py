"""The related systems: a folder for each, and the machinery that they share."""
