"""Where the tests find files, whichever folder they are in themselves."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TESTS = ROOT / "tests"
DATA = Path(os.environ.get("SPARSEPATH_DATA", ROOT.parent / "shared/data"))
