"""Supply reliability: predicted from failure data, and booked from real interruptions."""
