"""`cached_property` as Python 3.12 has it, with no lock.

In 3.11 all instances share one lock for each property, so an engine that is rebuilt in the background would hold up
the study that uses the old one. Delete this module with the support for 3.11.
"""

import sys
from contextlib import nullcontext
from functools import cached_property as _standard  # noqa: TID251
from typing import TYPE_CHECKING

__all__ = ["cached_property"]

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property  # noqa: TID251
else:

    class cached_property(_standard):
        def __init__(self, func):
            super().__init__(func)
            self.lock = nullcontext()
