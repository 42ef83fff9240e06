"""The exact version of the framework."""

import functools
import hashlib
from pathlib import Path

RELEASE = "0.1.0"
# Stored work is continued only under the same version of the numerics. Raise it with any change
# that moves a result or a default; tests/batch/test_numerics.py fails until you do.
NUMERICS = 2
_ROOT = Path(__file__).parent.parent


@functools.cache
def own_version() -> str:
    """The release, with a digest of the code, because a checkout changes between releases."""
    files = {path.relative_to(_ROOT).as_posix(): path for path in _ROOT.rglob("*.py")}
    code = [files[name].read_bytes() for name in sorted(files) if not name.startswith("configs/")]
    digest = hashlib.sha256(b"".join(code).replace(b"\r\n", b"\n")).hexdigest()
    return f"{RELEASE}+{digest[:8]}"
