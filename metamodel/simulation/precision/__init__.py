"""How well a mean is known, and how many runs it takes to know it better."""
