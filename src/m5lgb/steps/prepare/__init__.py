"""What runs before any learner: the screen, and the calendar."""
