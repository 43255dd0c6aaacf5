"""What outlives the process: state, history and the outbox in SQLite, and the journal of the inputs."""
