"""What every layer needs: argument checks, files, formatting, numerics and warnings."""
