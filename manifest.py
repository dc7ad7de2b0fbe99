# To freeze tinytally into a firmware image, include() this file in the board's manifest.
#
# The viper kernels are left out. Frozen Thumb code is aligned to 2 bytes where a Cortex-M0 needs 4,
# and then counts wrong; nRF's build freezes no native code; and a manifest is not told its
# processor. Their plain twins give the same bytes.
from pathlib import Path

source = Path("shared", "tinytally")
files = [path.relative_to(source) for path in sorted(source.rglob("*.py"))]

metadata(description="Count events, distinct keys and distributions", version="0.1.0")
package("tinytally", [f.as_posix() for f in files if "_viper" not in f.parts], base_path="shared")
