"""What each analysis finds, as a typed and frozen model, with the code that computes it."""
