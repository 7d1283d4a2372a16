"""What a planner does with a forecast: explain it, change it, and hold it against sales."""
