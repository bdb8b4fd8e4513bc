"""The published models and measured levels that come with the package, as data files."""

from pathlib import Path

_FOLDER = Path(__file__).parent / "data"


def names() -> list[str]:
    """The names of all entries."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def find(name: str, suffix: str) -> Path | None:
    """An entry's model (".toml") or measured levels (".csv"), if it has them."""
    path = _FOLDER / f"{name}{suffix}"
    return path if name in names() and path.exists() else None
