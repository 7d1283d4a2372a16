"""What each command does. The API calls the same functions."""
