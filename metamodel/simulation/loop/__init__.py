"""From a simulator to a verdict, in rounds that each add the runs that are missing."""
