"""What a fit gives: estimates, forecasts, diagnostics, and the saved form of them."""
