"""The DC power flow, PTDFs and LODFs, and linear contingency screening."""
