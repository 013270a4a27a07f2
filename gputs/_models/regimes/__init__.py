"""Models whose series move between regimes."""
