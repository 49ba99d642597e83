"""Results, pictures and progress: monitors of the time loop."""
