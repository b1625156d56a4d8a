"""Random stays (service times)."""
