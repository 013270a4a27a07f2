"""VAR, VARMA and VARFIMA."""
