"""What a survey has to say about each part, and about the whole."""
