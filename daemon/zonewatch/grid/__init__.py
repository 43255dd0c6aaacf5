"""The grid: an immutable model, its readers, its topology and its sparse factors."""
