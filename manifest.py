# To freeze tinytally into a firmware image, include() this file in the board's manifest.
metadata(description="Count events, distinct keys and distributions", version="0.1.0")
package("tinytally", base_path="shared")
