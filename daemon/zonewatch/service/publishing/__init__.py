"""The publisher, which turns results into messages: alarms, advice and summaries. It outlives a reload."""
