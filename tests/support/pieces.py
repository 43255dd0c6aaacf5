"""Work for the tests of the runners. It lives here so that worker processes can import it."""

import os


def scaled(factor, piece):
    return factor * piece, os.getpid()


def die(_, __):
    os._exit(1)
