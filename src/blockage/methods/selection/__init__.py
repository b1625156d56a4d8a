"""`auto`, which chooses a method for each observable."""
