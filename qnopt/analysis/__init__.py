"""The verdict, diagnoses and uncertainty."""
