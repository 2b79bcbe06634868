"""The inputs that agree with measurements of the real system."""
