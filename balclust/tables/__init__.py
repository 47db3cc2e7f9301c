"""Reading and writing tables. The only package that imports pyarrow."""

# On macOS and Windows, OR-Tools' libraries are reported to fail to load after pyarrow's.
import balclust.partition.flow  # noqa: F401
