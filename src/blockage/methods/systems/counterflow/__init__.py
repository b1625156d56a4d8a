"""A second stream that enters from the other end."""
