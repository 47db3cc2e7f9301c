"""Geometry, by shapely and pyproj. Import its modules only after `require_geo`."""

from balclust.errors import require_extra


def require_geo(subject: str) -> None:
    for module in ("shapely", "pyproj", "pyogrio"):
        require_extra(module, "geo", subject)
