"""What follows a solution: errors, intervals, sensitivities, predictions and trajectories."""
