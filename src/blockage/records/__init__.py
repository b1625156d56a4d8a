"""What a record of events itself says: how full it got, what a limit would refuse, and whether
the model fits it."""
