"""The DC power flow, its factors, and linear contingency screening."""
