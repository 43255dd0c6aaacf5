"""Where results become messages: alarms, advisories and summaries. It outlives a reload."""
