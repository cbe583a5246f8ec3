"""The Levenberg-Marquardt method."""
