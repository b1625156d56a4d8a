"""What every algorithm is given and gives back, the table that lists them, and how one is run."""
