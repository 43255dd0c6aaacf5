"""What several commands share: their flags, the grid that those lead to, and printing."""
