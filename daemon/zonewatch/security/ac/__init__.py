"""AC power flow and contingency analysis."""
