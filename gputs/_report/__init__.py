"""The report: one HTML page about the forecasts of a panel, which works offline."""
