"""A full channel turns the extra entry away: the loss systems of queueing theory."""
