"""What every reader of users' files shares: errors, text, tables and options."""
