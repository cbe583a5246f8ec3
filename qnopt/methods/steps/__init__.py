"""How far to go: line searches, the filter, trust regions and simple bounds."""
