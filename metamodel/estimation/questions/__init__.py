"""What can be asked of any metamodel. Each question sees only a Predictor."""
