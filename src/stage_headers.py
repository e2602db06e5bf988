"""Copy the .pxd files into a package tree, where Cython finds them by their dotted names."""

import shutil
import sys
from pathlib import Path

stamp, *headers = map(Path, sys.argv[1:])
package = stamp.parent / "headers" / "sparsepath" / "_core"
package.mkdir(parents=True, exist_ok=True)
for folder in package, package.parent:
    (folder / "__init__.py").touch()
for header in headers:
    shutil.copy(header, package)
stamp.touch()
