"""Monte Carlo: many paths, dealt to groups of ranks, and their statistics."""
