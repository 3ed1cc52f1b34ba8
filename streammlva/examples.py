"""The simulated recordings that the package ships."""

from pathlib import Path

from streammlva.errors import InputError


def example(name: str) -> Path:
    """The path of a simulated recording to try things on.

    Args:
        name: "wrist.csv", "tori.csv" or "pregnancy.edf"; or the truth of the last two, as
            "tori.truth.csv" or "pregnancy.truth.csv".

    Returns:
        The file's path.

    Example:
        >>> example("wrist.csv").is_file()
        True
    """
    # An installed package holds the folder; in a checkout it lies beside the package.
    package = Path(__file__).resolve().parent
    own = package / "replay_data"
    folder = own if own.is_dir() else package.parent / "replay_data"
    names = sorted(file.name for file in folder.glob("*.*") if file.suffix != ".md")
    if name not in names:
        cure = f"choose from {', '.join(names)}" if names else "install streammlva again"
        raise InputError(f"there is no example {name!r}: {cure}")
    return folder / name
