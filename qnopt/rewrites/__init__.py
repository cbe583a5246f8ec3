"""Changes of a problem that the methods never hear of, each with its way back."""
