"""The jobs that watch one grid model. They decide when studies run, and hand the results to the publisher."""
