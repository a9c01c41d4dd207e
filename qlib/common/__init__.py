"""What every model is built from: argument checks, the result type, plotting and compilation. Not public."""
