"""The rules by which inputs are read have a number, so that old results can still be checked.

Under reading 1, an ext_grid's voltage is always steered, and some limits and times that a file
states are dropped. docs/reference/scenarios.md lists them. It is kept for audits and replays only.
"""

from typing import Final, Literal

ReadingRules = Literal[1, 2]
LATEST: Final = 2
